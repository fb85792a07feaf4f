#include "reclaim.h"

#include "../os/fork.h"
#include "../os/list.h"

#include <pthread.h>

struct batch {
  struct link link;
  struct grace_period period;
  struct limbo limbo;
};

/* Oldest first. An attempt that holds back one batch holds back all later ones. */
static struct link reclaim_batches = LIST_EMPTY_AT(reclaim_batches);
static pthread_mutex_t reclaim_mutex = PTHREAD_MUTEX_INITIALIZER;

static pthread_rwlock_t reclaim_releasing = PTHREAD_RWLOCK_INITIALIZER;

void reclaim_hold(void) { pthread_rwlock_wrlock(&reclaim_releasing); }
void reclaim_resume(void) { pthread_rwlock_unlock(&reclaim_releasing); }

static THREAD_LOCAL struct limbo limbo_follow_ups;

bool limbo_can_follow_up(void) { return ARRAY_RESERVE(limbo_follow_ups.items, 1); }
void limbo_follow_up(struct garbage garbage) { limbo_add(&limbo_follow_ups, garbage, 0); }

static void limbo_release(struct limbo *limbo) {
  pthread_rwlock_rdlock(&reclaim_releasing);
  for (size_t i = 0; i < limbo->items.count; i++)
    limbo->items.items[i].release(limbo->items.items[i].thing);
  pthread_rwlock_unlock(&reclaim_releasing);
  limbo->items.count = 0;
  limbo->weight = 0;
}

/* The limbo's contents as a batch; or NULL, if they could be freed at once or have to stay. */
static struct batch *limbo_seal(struct limbo *limbo) {
  struct grace_period period = {0};
  struct batch *batch = NULL;
  if (limbo->items.count && grace_period_begin(&period)) {
    if (grace_period_is_over(&period))
      limbo_release(limbo);
    else
      batch = malloc(sizeof *batch);
  }
  if (batch) {
    *batch = (struct batch){.period = period, .limbo = *limbo};
    *limbo = (struct limbo){0};
  } else {
    ARRAY_FREE(period.running);
  }
  return batch;
}

static void limbo_flush_once(struct limbo *limbo) {
  struct batch *sealed = limbo_seal(limbo);
  struct link ripe = LIST_EMPTY_AT(ripe);
  pthread_mutex_lock(&reclaim_mutex);
  if (sealed) list_append(&reclaim_batches, &sealed->link);
  while (!list_is_empty(&reclaim_batches)) {
    struct batch *oldest = CONTAINER_OF(reclaim_batches.next, struct batch, link);
    if (!grace_period_is_over(&oldest->period)) break;
    list_remove(&oldest->link);
    list_append(&ripe, &oldest->link);
  }
  pthread_mutex_unlock(&reclaim_mutex);

  for (struct link *link = ripe.next; link != &ripe;) {
    struct batch *batch = CONTAINER_OF(link, struct batch, link);
    link = link->next;
    limbo_release(&batch->limbo);
    ARRAY_FREE(batch->limbo.items);
    ARRAY_FREE(batch->period.running);
    free(batch);
  }
}

enum { RESERVE_SIZE = 4096 };

/* Changed under reclaim_mutex. */
static struct {
  _Atomic size_t count;
  struct garbage items[RESERVE_SIZE];
} reclaim_reserve;

/* Frees what is in the reserve; or, while attempts are running, moves it to a limbo that is in use.
 */
static COLD void reclaim_drain_reserve(struct limbo *limbo) {
  for (bool found = true; found;) {
    struct garbage garbage;
    pthread_mutex_lock(&reclaim_mutex);
    bool is_ripe = activity_is_idle();
    found = reclaim_reserve.count &&
            (is_ripe || (limbo->items.count && ARRAY_RESERVE(limbo->items, 1)));
    if (found) garbage = reclaim_reserve.items[--reclaim_reserve.count];
    pthread_mutex_unlock(&reclaim_mutex);
    if (found && is_ripe)
      limbo_release(&(struct limbo){.items = {.items = &garbage, .count = 1}});
    else if (found)
      limbo_add(limbo, garbage, 0);
  }
}

COLD void reclaim_in_reserve(struct garbage garbage) {
  if (fork_is_cut_off) return;
  fork_count_users(1);
  pthread_mutex_lock(&reclaim_mutex);
  if (reclaim_reserve.count < RESERVE_SIZE)
    reclaim_reserve.items[reclaim_reserve.count++] = garbage;
  pthread_mutex_unlock(&reclaim_mutex);
  reclaim_drain_reserve(&(struct limbo){0});
  fork_count_users(-1);
}

static void limbo_move_to_reserve(struct limbo *limbo) {
  struct limbo left = *limbo;
  *limbo = (struct limbo){0};
  for (size_t i = 0; i < left.items.count; i++) reclaim_in_reserve(left.items.items[i]);
  ARRAY_FREE(left.items);
}

void limbo_close(struct limbo *limbo) {
  limbo_flush(limbo);
  limbo_move_to_reserve(limbo);
  while (limbo_follow_ups.items.capacity) limbo_move_to_reserve(&limbo_follow_ups);
}

NOINLINE void limbo_flush(struct limbo *limbo) {
  if (unlikely(atomic_load_explicit(&reclaim_reserve.count, memory_order_relaxed)))
    reclaim_drain_reserve(limbo);
  limbo_flush_once(limbo);
  if (limbo->items.capacity > LIMBO_FULL / 8 && !limbo->items.count) ARRAY_FREE(limbo->items);
  /* Short of memory, follow-ups stay, for this thread's next flush. */
  while (limbo_follow_ups.items.count) {
    struct limbo next = limbo_follow_ups;
    limbo_follow_ups = (struct limbo){0};
    limbo_flush_once(&next);
    if (next.items.count && !limbo_follow_ups.items.count) {
      ARRAY_FREE(limbo_follow_ups.items);
      limbo_follow_ups = next;
      return;
    }
    limbo_move_to_reserve(&next);
  }
  ARRAY_FREE(limbo_follow_ups.items);
}
