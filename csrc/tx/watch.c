#include "watch.h"

#include "../engine/solo.h"

#include <pthread.h>

/* The ordinary watchers of one orec, or one line on it. It exists while it has any. */
struct topic {
  struct topic *next;
  const orec_t *orec;
  const void *line;
  const char *granule; /* of a line; others may share the orec */
  struct link watchers;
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

/* The chain that has the orec's topics. The table is not empty. */
static struct topic **stripe_chain(struct stripe *stripe, const orec_t *orec) {
  return &stripe->chains[watch_hash(orec) & (stripe->size - 1)];
}

/* The link that points to a topic, or else to NULL. */
static struct topic **stripe_slot(struct stripe *stripe, const struct topic *key) {
  struct topic **slot = stripe_chain(stripe, key->orec);
  while (*slot && ((*slot)->orec != key->orec || (*slot)->line != key->line ||
                   (*slot)->granule != key->granule))
    slot = &(*slot)->next;
  return slot;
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
      *stripe_slot(stripe, topic) = topic;
    }
  }
  free(old);
  return true;
}

static struct topic *topic_open(struct stripe *stripe, const struct watcher *watcher) {
  struct topic key = {.orec = watcher->orec,
                      .line = watcher->line,
                      .granule = watcher->line ? watcher->granule : NULL};
  struct topic *topic = stripe->size ? *stripe_slot(stripe, &key) : NULL;
  if (topic) return topic;
  if (stripe->topics == stripe->size && !stripe_grow(stripe)) return NULL;
  topic = malloc(sizeof *topic);
  if (!topic) return NULL;
  *topic = key;
  list_init(&topic->watchers);
  *stripe_slot(stripe, &key) = topic;
  stripe->topics++;
  return topic;
}

static void topic_close_if_unused(struct stripe *stripe, struct topic *topic) {
  if (!list_is_empty(&topic->watchers) || topic->has_turn) return;
  *stripe_slot(stripe, topic) = topic->next;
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

/* What a commit does to a granule; or, with none, that a turn is being passed on. */
struct news {
  const char *granule;
  uint64_t changed, value;
};

static void topic_give_turn(struct topic *topic, const struct news *news,
                            struct sleeper **claimed) {
  while (!topic->has_turn && !list_is_empty(&topic->watchers)) {
    struct watcher *first = CONTAINER_OF(topic->watchers.next, struct watcher, link);
    if (news->granule &&
        (news->granule != topic->granule || (first->gives_turn && !first->gives_turn(news->value))))
      return;
    if (!watcher_fire(first, claimed)) continue;
    first->topic = topic;
    topic->has_turn = first;
  }
}

static void topic_tell_everyone(struct topic *topic, const struct news *news,
                                struct sleeper **claimed) {
  for (struct link *link = topic->watchers.next; link != &topic->watchers;) {
    struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);
    link = link->next;
    if (watcher->granule == news->granule && (watcher->mask & news->changed))
      watcher_fire(watcher, claimed);
  }
}

/* Returns whether anyone still sleeps on the orec. */
static bool watch_announce(const orec_t *orec, struct news news, struct sleeper **claimed) {
  bool watched = false;
  struct stripe *stripe = stripe_lock(orec);
  for (struct topic *topic = stripe->size ? *stripe_chain(stripe, orec) : NULL, *next; topic;
       topic = next) {
    next = topic->next;
    if (topic->orec != orec) continue;
    if (topic->line)
      topic_give_turn(topic, &news, claimed);
    else if (news.granule)
      topic_tell_everyone(topic, &news, claimed);
    if (!list_is_empty(&topic->watchers)) watched = true;
    topic_close_if_unused(stripe, topic);
  }
  pthread_mutex_unlock(&stripe->mutex);
  return watched;
}

bool watch_add(struct watcher *watcher) {
  solo_end_own();
  struct stripe *stripe = stripe_lock(watcher->orec);
  struct topic *topic = watcher->topic = topic_open(stripe, watcher);
  if (topic) list_append(&topic->watchers, &watcher->link);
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
      owes_turn = !list_is_empty(&topic->watchers);
    }
    topic_close_if_unused(stripe, topic);
  }
  pthread_mutex_unlock(&stripe->mutex);
  return owes_turn;
}

bool watch_hear(struct herald *herald, const orec_t *orec, const char *granule, uint64_t changed,
                uint64_t value) {
  return watch_announce(orec, (struct news){granule, changed, value},
                        &CONTAINER_OF(herald, struct watch_herald, herald)->claimed);
}

void watch_pass_turn(const orec_t *orec) {
  struct sleeper *claimed = NULL;
  watch_announce(orec, (struct news){0}, &claimed);
  sleepers_wake(claimed, NULL);
}

bool watch_exists(const orec_t *orec) {
  if (!(atomic_load(orec) & (OREC_WATCHED | OREC_LOCKED))) return false;
  struct stripe *stripe = stripe_lock(orec);
  const struct topic *topic = stripe->size ? *stripe_chain(stripe, orec) : NULL;
  while (topic && topic->orec != orec) topic = topic->next;
  pthread_mutex_unlock(&stripe->mutex);
  return topic != NULL;
}
