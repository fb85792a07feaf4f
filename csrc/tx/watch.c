#include "watch.h"

#include "../engine/single_thread.h"
#include "watch_tree.h"

#include <pthread.h>

/* The ordinary watchers of one orec, or one line on it. It exists while it has any. */
struct watch_list {
  struct watch_list *next;
  const orec_t *orec;
  const void *line;
  const char *granule; /* of a line; others may share the orec */
  struct link watchers;
  struct watcher *has_turn; /* woken, and not yet removed */
  /* Only at a sorted gate: */
  const struct gate_type *gate;
  struct watcher *sorted; /* in place of `watchers` */
  /* The latest that was announced. What it points to is not freed before the next announcement,
   * since the orec stays marked for as long as the list exists. */
  uint64_t value;
  bool has_value;
};

/* A hash table of lists, with its own lock. It grows, so a look-up costs the same however many
 * sleepers there are. */
struct stripe {
  _Alignas(CACHE_LINE) pthread_mutex_t mutex;
  struct watch_list **chains;
  size_t size, lists;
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

/* The chain that has the orec's lists. The table is not empty. */
static struct watch_list **stripe_chain(struct stripe *stripe, const orec_t *orec) {
  return &stripe->chains[watch_hash(orec) & (stripe->size - 1)];
}

/* The link that points to a list, or else to NULL. */
static struct watch_list **stripe_slot(struct stripe *stripe, const struct watch_list *key) {
  struct watch_list **slot = stripe_chain(stripe, key->orec);
  while (*slot && ((*slot)->orec != key->orec || (*slot)->line != key->line ||
                   (*slot)->granule != key->granule || (*slot)->gate != key->gate))
    slot = &(*slot)->next;
  return slot;
}

static bool stripe_resize(struct stripe *stripe, size_t size) {
  struct watch_list **old = stripe->chains;
  size_t old_size = stripe->size;
  struct watch_list **chains = calloc(size, sizeof(struct watch_list *));
  if (!chains) return false;
  stripe->chains = chains;
  stripe->size = size;
  for (size_t i = 0; i < old_size; i++) {
    for (struct watch_list *list = old[i], *next; list; list = next) {
      next = list->next;
      list->next = NULL;
      *stripe_slot(stripe, list) = list;
    }
  }
  free(old);
  return true;
}

static struct watch_list *watch_list_open(struct stripe *stripe, const struct watcher *watcher) {
  struct watch_list key = {.orec = watcher->orec,
                           .line = watcher->line,
                           .granule = watcher->line ? watcher->granule : NULL,
                           .gate = watcher->line && watcher->gate->locate ? watcher->gate : NULL};
  struct watch_list *list = stripe->size ? *stripe_slot(stripe, &key) : NULL;
  if (list) return list;
  if (stripe->lists == stripe->size && !stripe_resize(stripe, stripe->size ? stripe->size * 2 : 8))
    return NULL;
  list = malloc(sizeof *list);
  if (!list) return NULL;
  *list = key;
  list_init(&list->watchers);
  *stripe_slot(stripe, &key) = list;
  stripe->lists++;
  return list;
}

static bool watch_list_has_watchers(const struct watch_list *list) {
  return !list_is_empty(&list->watchers) || list->sorted;
}

static void watch_list_close_if_unused(struct stripe *stripe, struct watch_list *list) {
  if (watch_list_has_watchers(list) || list->has_turn) return;
  *stripe_slot(stripe, list) = list->next;
  stripe->lists--;
  free(list);
}

static void watcher_unlink(struct watch_list *list, struct watcher *watcher) {
  if (list->gate)
    watch_tree_remove(&list->sorted, watcher);
  else
    list_remove(&watcher->link);
  watcher->list = NULL;
}

/* Takes the watcher out, so that later commits do not meet it, and tries to claim its sleeper. */
static bool watcher_fire(struct watch_list *list, struct watcher *watcher,
                         struct sleeper **claimed) {
  watcher_unlink(list, watcher);
  if (!sleeper_claim(watcher->sleeper)) return false;
  watcher->sleeper->next_claimed = *claimed;
  *claimed = watcher->sleeper;
  return true;
}

static void watcher_offer_turn(struct watch_list *list, struct watcher *watcher,
                               struct sleeper **claimed) {
  if (!watcher_fire(list, watcher, claimed)) return;
  watcher->list = list;
  list->has_turn = watcher;
}

/* What a commit does to a granule; or, with none, that a turn is being passed on. */
struct change {
  const char *granule;
  uint64_t changed, value;
};

static void watch_list_give_turn(struct watch_list *list, const struct change *change,
                                 struct sleeper **claimed) {
  while (!list->has_turn && !list_is_empty(&list->watchers)) {
    struct watcher *first = CONTAINER_OF(list->watchers.next, struct watcher, link);
    if (change->granule && (change->granule != list->granule ||
                            (first->gate->opens && !first->gate->opens(change->value))))
      return;
    watcher_offer_turn(list, first, claimed);
  }
}

static void watch_list_wake_all(struct watch_list *list, const struct change *change,
                                struct sleeper **claimed) {
  for (struct link *link = list->watchers.next; link != &list->watchers;) {
    struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);
    link = link->next;
    if (watcher->granule == change->granule && (watcher->mask & change->changed))
      watcher_fire(list, watcher, claimed);
  }
}

static void watch_list_wake_sorted(struct watch_list *list, const struct change *change,
                                   struct sleeper **claimed) {
  if (change->granule == list->granule) list->value = change->value, list->has_value = true;
  if (!list->has_value) return;
  for (struct watcher *found;
       !list->has_turn && (found = watch_tree_find(list->sorted, list->value));)
    if (list->gate->takes_turns)
      watcher_offer_turn(list, found, claimed);
    else
      watcher_fire(list, found, claimed);
}

/* Returns whether anyone still sleeps on the orec. */
static bool watch_announce(const orec_t *orec, struct change change, struct sleeper **claimed) {
  bool watched = false;
  struct stripe *stripe = stripe_lock(orec);
  for (struct watch_list *list = stripe->size ? *stripe_chain(stripe, orec) : NULL, *next; list;
       list = next) {
    next = list->next;
    if (list->orec != orec) continue;
    if (list->gate)
      watch_list_wake_sorted(list, &change, claimed);
    else if (list->line)
      watch_list_give_turn(list, &change, claimed);
    else if (change.granule)
      watch_list_wake_all(list, &change, claimed);
    if (watch_list_has_watchers(list) || (list->gate && list->has_turn)) watched = true;
    watch_list_close_if_unused(stripe, list);
  }
  pthread_mutex_unlock(&stripe->mutex);
  return watched;
}

bool watch_add(struct watcher *watcher) {
  single_thread_end_own();
  struct stripe *stripe = stripe_lock(watcher->orec);
  struct watch_list *list = watcher->list = watch_list_open(stripe, watcher);
  if (list && list->gate)
    watch_tree_add(&list->sorted, watcher);
  else if (list)
    list_append(&list->watchers, &watcher->link);
  pthread_mutex_unlock(&stripe->mutex);
  if (!list) return false;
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
  struct watch_list *list = watcher->list;
  bool owes_turn = false;
  if (list) {
    if (list->has_turn == watcher) {
      list->has_turn = NULL;
      watcher->list = NULL;
      owes_turn = watch_list_has_watchers(list);
    } else {
      watcher_unlink(list, watcher);
    }
    watch_list_close_if_unused(stripe, list);
  }
  if (stripe->size > 64 + 8 * stripe->lists) stripe_resize(stripe, stripe->size / 4);
  pthread_mutex_unlock(&stripe->mutex);
  return owes_turn;
}

bool watch_hear(struct commit_listener *listener, const orec_t *orec, const char *granule,
                uint64_t changed, uint64_t value) {
  struct wake_list *wakes = CONTAINER_OF(listener, struct wake_list, listener);
  wakes->has_heard = true;
  return watch_announce(orec, (struct change){granule, changed, value}, &wakes->claimed);
}

void watch_pass_turn(const orec_t *orec) {
  struct sleeper *claimed = NULL;
  watch_announce(orec, (struct change){0}, &claimed);
  sleepers_wake(claimed, NULL);
}

bool watch_exists(const orec_t *orec) {
  if (!(atomic_load(orec) & (OREC_WATCHED | OREC_LOCKED))) return false;
  struct stripe *stripe = stripe_lock(orec);
  const struct watch_list *list = stripe->size ? *stripe_chain(stripe, orec) : NULL;
  while (list && list->orec != orec) list = list->next;
  pthread_mutex_unlock(&stripe->mutex);
  return list != NULL;
}
