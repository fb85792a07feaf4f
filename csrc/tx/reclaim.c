#include "reclaim.h"

#include "../os/fork.h"

#include <pthread.h>
#include <string.h>

struct batch {
  struct link link;
  struct grace_period period;
  struct garbage_list garbage;
};

enum { RESERVE_SIZE = 4096 };

static struct {
  pthread_mutex_t mutex;
  struct link batches; /* oldest first: an attempt that holds back one holds back all later ones */
  struct link limbos;
  _Atomic bool has_batches;
  _Atomic size_t in_reserve;
} reclaim = {PTHREAD_MUTEX_INITIALIZER, LIST_EMPTY_AT(reclaim.batches),
             LIST_EMPTY_AT(reclaim.limbos), false, 0};

static struct garbage reclaim_reserve[RESERVE_SIZE];
static pthread_rwlock_t reclaim_releasing = PTHREAD_RWLOCK_INITIALIZER;

void reclaim_hold(void) { pthread_rwlock_wrlock(&reclaim_releasing); }
void reclaim_resume(void) { pthread_rwlock_unlock(&reclaim_releasing); }
bool reclaim_is_pending(void) {
  return atomic_load_explicit(&reclaim.has_batches, memory_order_relaxed);
}

static THREAD_LOCAL struct garbage_list limbo_follow_ups;

bool limbo_can_follow_up(void) { return ARRAY_RESERVE(limbo_follow_ups.list, 1); }
void limbo_follow_up(struct garbage garbage) { *ARRAY_PUSH(limbo_follow_ups.list) = garbage; }

/* ---- Batches ---- */

static void garbage_release(struct garbage_list *garbage) {
  pthread_rwlock_rdlock(&reclaim_releasing);
  for (size_t i = 0; i < garbage->list.count; i++)
    garbage->list.items[i].release(garbage->list.items[i].thing);
  pthread_rwlock_unlock(&reclaim_releasing);
  garbage->list.count = 0;
}

/* The list's contents as a batch; or NULL, if they could be freed at once or have to stay. */
static struct batch *garbage_seal(struct garbage_list *garbage) {
  struct grace_period period = {0};
  struct batch *batch = NULL;
  if (garbage->list.count && grace_period_begin(&period)) {
    if (grace_period_is_over(&period))
      garbage_release(garbage);
    else
      batch = malloc(sizeof *batch);
  }
  if (batch) {
    *batch = (struct batch){.period = period, .garbage = *garbage};
    *garbage = (struct garbage_list){0};
  } else {
    ARRAY_FREE(period.running);
  }
  return batch;
}

static void garbage_flush(struct garbage_list *garbage) {
  struct batch *sealed = garbage_seal(garbage);
  if (!sealed && !reclaim_is_pending()) return;
  struct link ripe = LIST_EMPTY_AT(ripe);
  pthread_mutex_lock(&reclaim.mutex);
  if (sealed) list_append(&reclaim.batches, &sealed->link);
  while (!list_is_empty(&reclaim.batches)) {
    struct batch *oldest = CONTAINER_OF(reclaim.batches.next, struct batch, link);
    if (!grace_period_is_over(&oldest->period)) break;
    list_remove(&oldest->link);
    list_append(&ripe, &oldest->link);
  }
  atomic_store_explicit(&reclaim.has_batches, !list_is_empty(&reclaim.batches),
                        memory_order_relaxed);
  pthread_mutex_unlock(&reclaim.mutex);

  for (struct link *link = ripe.next; link != &ripe;) {
    struct batch *batch = CONTAINER_OF(link, struct batch, link);
    link = link->next;
    garbage_release(&batch->garbage);
    ARRAY_FREE(batch->garbage.list);
    ARRAY_FREE(batch->period.running);
    free(batch);
  }
}

/* ---- The reserve ---- */

/* Frees what is in the reserve; or, while attempts are running, moves it to a list that is in use.
 */
static COLD void reclaim_drain_reserve(struct garbage_list *into) {
  for (bool found = true; found;) {
    struct garbage garbage;
    pthread_mutex_lock(&reclaim.mutex);
    bool is_ripe = activity_is_idle();
    found = reclaim.in_reserve && (is_ripe || (into->list.count && ARRAY_RESERVE(into->list, 1)));
    if (found) garbage = reclaim_reserve[--reclaim.in_reserve];
    pthread_mutex_unlock(&reclaim.mutex);
    if (found && is_ripe)
      garbage_release(&(struct garbage_list){{.items = &garbage, .count = 1}});
    else if (found)
      *ARRAY_PUSH(into->list) = garbage;
  }
}

COLD void reclaim_in_reserve(struct garbage garbage) {
  if (fork_is_cut_off) return;
  fork_count_users(1);
  pthread_mutex_lock(&reclaim.mutex);
  if (reclaim.in_reserve < RESERVE_SIZE) reclaim_reserve[reclaim.in_reserve++] = garbage;
  pthread_mutex_unlock(&reclaim.mutex);
  reclaim_drain_reserve(&(struct garbage_list){0});
  fork_count_users(-1);
}

static void garbage_move_to_reserve(struct garbage_list *garbage) {
  struct garbage_list left = *garbage;
  *garbage = (struct garbage_list){0};
  for (size_t i = 0; i < left.list.count; i++) reclaim_in_reserve(left.list.items[i]);
  ARRAY_FREE(left.list);
}

/* ---- Limbos ---- */

COLD bool limbo_grow(struct limbo *limbo, size_t extra) {
  pthread_mutex_lock(&reclaim.mutex);
  bool has_room = ARRAY_RESERVE(limbo->garbage.list, extra);
  pthread_mutex_unlock(&reclaim.mutex);
  return has_room;
}

NOINLINE void limbo_list(struct limbo *limbo) {
  pthread_mutex_lock(&reclaim.mutex);
  limbo->is_listed = true;
  limbo->taken = limbo->seen = 0;
  list_append(&reclaim.limbos, &limbo->link);
  pthread_mutex_unlock(&reclaim.mutex);
}

static void limbo_take(struct limbo *other, struct garbage_list *into, bool even_if_busy) {
  size_t published = atomic_load_explicit(&other->published, memory_order_acquire);
  size_t count = published - other->taken;
  if (count && (even_if_busy || published == other->seen) && ARRAY_RESERVE(into->list, count))
    while (other->taken < published)
      *ARRAY_PUSH(into->list) = other->garbage.list.items[other->taken++];
  other->seen = published;
}

/* Makes the limbo its thread's alone, and adds what it takes from the others. */
static void limbo_gather(struct limbo *limbo, bool takes_all) {
  struct garbage_list *own = &limbo->garbage;
  pthread_mutex_lock(&reclaim.mutex);
  if (limbo->is_listed) {
    list_remove(&limbo->link);
    own->list.count -= limbo->taken;
    memmove(own->list.items, own->list.items + limbo->taken,
            own->list.count * sizeof(struct garbage));
  }
  for (struct link *link = reclaim.limbos.next; link != &reclaim.limbos; link = link->next)
    limbo_take(CONTAINER_OF(link, struct limbo, link), own, takes_all);
  pthread_mutex_unlock(&reclaim.mutex);
  limbo->is_listed = false;
  limbo->weight = 0;
}

/* Short of memory, they stay for this thread's next flush. */
static void limbo_flush_follow_ups(void) {
  while (limbo_follow_ups.list.count) {
    struct garbage_list next = limbo_follow_ups;
    limbo_follow_ups = (struct garbage_list){0};
    garbage_flush(&next);
    if (next.list.count && !limbo_follow_ups.list.count) {
      ARRAY_FREE(limbo_follow_ups.list);
      limbo_follow_ups = next;
      return;
    }
    garbage_move_to_reserve(&next);
  }
  ARRAY_FREE(limbo_follow_ups.list);
}

static void limbo_empty(struct limbo *limbo, bool takes_all) {
  struct garbage_list *own = &limbo->garbage;
  limbo_gather(limbo, takes_all);
  if (unlikely(atomic_load_explicit(&reclaim.in_reserve, memory_order_relaxed)))
    reclaim_drain_reserve(own);
  garbage_flush(own);
  if (own->list.capacity > LIMBO_FULL / 8 && !own->list.count) ARRAY_FREE(own->list);
  limbo_flush_follow_ups();
}

NOINLINE void limbo_flush(struct limbo *limbo) { limbo_empty(limbo, false); }
void limbo_flush_all(struct limbo *limbo) { limbo_empty(limbo, true); }

void limbo_close(struct limbo *limbo) {
  limbo_flush(limbo);
  garbage_move_to_reserve(&limbo->garbage);
  while (limbo_follow_ups.list.capacity) garbage_move_to_reserve(&limbo_follow_ups);
}
