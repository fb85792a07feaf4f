#include "watch.h"

#include <pthread.h>

/* The watchers of one orec. It exists while it has any. */
struct topic {
  struct topic *next;
  const orec_t *orec;
  struct link everyone, in_turn;
  struct watcher *has_turn; /* woken, and not yet removed */
};

/* A hash table of topics, with its own lock. It grows, so a look-up costs the same however many
 * sleepers there are. */
struct stripe {
  _Alignas(CACHE_LINE) pthread_mutex_t mutex;
  struct topic **chains;
  size_t size, topics;
};

enum { STRIPE_BITS = 6, STRIPES = 1 << STRIPE_BITS };

static struct stripe watch_stripes[STRIPES];

static void watch_open_stripes(void) {
  for (int i = 0; i < STRIPES; i++) pthread_mutex_init(&watch_stripes[i].mutex, NULL);
}

static uint32_t watch_hash(const orec_t *orec) {
  return (uint32_t)((uint64_t)((uintptr_t)orec / sizeof *orec) * 0x9e3779b97f4a7c15 >> 32);
}

static struct stripe *stripe_lock(const orec_t *orec) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, watch_open_stripes);
  struct stripe *stripe = &watch_stripes[watch_hash(orec) >> (32 - STRIPE_BITS)];
  pthread_mutex_lock(&stripe->mutex);
  return stripe;
}

/* The link that points to the orec's topic, or else to NULL. The table is not empty. */
static struct topic **stripe_slot(struct stripe *stripe, const orec_t *orec) {
  struct topic **slot = &stripe->chains[watch_hash(orec) & (stripe->size - 1)];
  while (*slot && (*slot)->orec != orec) slot = &(*slot)->next;
  return slot;
}

static struct topic *stripe_find(struct stripe *stripe, const orec_t *orec) {
  return stripe->size ? *stripe_slot(stripe, orec) : NULL;
}

static bool stripe_grow(struct stripe *stripe) {
  struct topic **old = stripe->chains;
  size_t old_size = stripe->size, size = old_size ? old_size * 2 : 8;
  struct topic **chains = calloc(size, sizeof(struct topic *));
  if (!chains) return false;
  stripe->chains = chains;
  stripe->size = size;
  for (size_t i = 0; i < old_size; i++) {
    for (struct topic *topic = old[i], *next; topic; topic = next) {
      next = topic->next;
      topic->next = NULL;
      *stripe_slot(stripe, topic->orec) = topic;
    }
  }
  free(old);
  return true;
}

static struct topic *topic_open(struct stripe *stripe, const orec_t *orec) {
  struct topic *topic = stripe_find(stripe, orec);
  if (topic) return topic;
  if (stripe->topics == stripe->size && !stripe_grow(stripe)) return NULL;
  topic = malloc(sizeof *topic);
  if (!topic) return NULL;
  *topic = (struct topic){.orec = orec};
  list_init(&topic->everyone);
  list_init(&topic->in_turn);
  *stripe_slot(stripe, orec) = topic;
  stripe->topics++;
  return topic;
}

static bool topic_has_sleepers(const struct topic *topic) {
  return !list_is_empty(&topic->everyone) || !list_is_empty(&topic->in_turn);
}

static void topic_close_if_unused(struct stripe *stripe, struct topic *topic) {
  if (topic_has_sleepers(topic) || topic->has_turn) return;
  *stripe_slot(stripe, topic->orec) = topic->next;
  stripe->topics--;
  free(topic);
}

/* Takes the watcher out, so that later commits do not meet it, and tries to claim its sleeper. */
static bool watcher_fire(struct watcher *watcher, struct sleeper **claimed) {
  list_remove(&watcher->link);
  watcher->topic = NULL;
  if (!sleeper_claim(watcher->sleeper)) return false;
  watcher->sleeper->next_claimed = *claimed;
  *claimed = watcher->sleeper;
  return true;
}

static void topic_give_turn(struct topic *topic, struct sleeper **claimed) {
  while (!topic->has_turn && !list_is_empty(&topic->in_turn)) {
    struct watcher *first = CONTAINER_OF(topic->in_turn.next, struct watcher, link);
    if (!watcher_fire(first, claimed)) continue;
    first->topic = topic;
    topic->has_turn = first;
  }
}

static void topic_announce(struct topic *topic, const char *granule, uint64_t changed,
                           struct sleeper **claimed) {
  for (struct link *link = topic->everyone.next; link != &topic->everyone;) {
    struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);
    link = link->next;
    if (watcher->granule == granule && (watcher->mask & changed)) watcher_fire(watcher, claimed);
  }
  topic_give_turn(topic, claimed);
}

bool watch_add(struct watcher *watcher) {
  struct stripe *stripe = stripe_lock(watcher->orec);
  struct topic *topic = watcher->topic = topic_open(stripe, watcher->orec);
  if (topic) list_append(watcher->takes_turns ? &topic->in_turn : &topic->everyone, &watcher->link);
  pthread_mutex_unlock(&stripe->mutex);
  if (!topic) return false;
  /* A commit drops the bit only if it finds no watcher while it has the orec locked. So a bit seen
   * on an unlocked orec from here on is there to stay. */
  uint64_t word;
  do word = orec_await_unlocked(watcher->orec);
  while (!(word & OREC_WATCHED) &&
         !atomic_compare_exchange_weak(watcher->orec, &word, word | OREC_WATCHED));
  return true;
}

bool watch_remove(struct watcher *watcher) {
  struct stripe *stripe = stripe_lock(watcher->orec);
  struct topic *topic = watcher->topic;
  bool owes_turn = false;
  if (topic) {
    list_remove(&watcher->link);
    watcher->topic = NULL;
    if (topic->has_turn == watcher) {
      topic->has_turn = NULL;
      owes_turn = !list_is_empty(&topic->in_turn);
    }
    topic_close_if_unused(stripe, topic);
  }
  pthread_mutex_unlock(&stripe->mutex);
  return owes_turn;
}

NOINLINE struct sleeper *watch_collect(struct write_log *writes) {
  struct sleeper *claimed = NULL;
  for (size_t i = 0; i < writes->entries.count; i++) {
    const struct write_entry *entry = &writes->entries.items[i];
    if (!(entry->locker->before & OREC_WATCHED)) continue;
    uint64_t changed = granule_load(entry->granule, entry->mask) ^ entry->value;
    if (!changed) continue;
    struct stripe *stripe = stripe_lock(entry->orec);
    struct topic *topic = stripe_find(stripe, entry->orec);
    if (topic) topic_announce(topic, entry->granule, changed, &claimed);
    if (!topic || !topic_has_sleepers(topic)) entry->locker->before &= ~OREC_WATCHED;
    if (topic) topic_close_if_unused(stripe, topic);
    pthread_mutex_unlock(&stripe->mutex);
  }
  return claimed;
}

void watch_pass_turn(const orec_t *orec) {
  struct sleeper *claimed = NULL;
  struct stripe *stripe = stripe_lock(orec);
  struct topic *topic = stripe_find(stripe, orec);
  if (topic) {
    topic_give_turn(topic, &claimed);
    topic_close_if_unused(stripe, topic);
  }
  pthread_mutex_unlock(&stripe->mutex);
  sleepers_wake(claimed);
}
