#include "defer.h"

#include "cond.h"
#include "scope.h"

static bool defer_succeeded(tram_tx *tx, int result) {
  return result == 0 || tx_stop_for(tx, result);
}

bool defer_take_latch(tram_tx *tx, struct latch latch) {
  struct sequel *sequel = &tx->sequel;
  if (!ARRAY_RESERVE(sequel->latches, 1)) return tx_fail(tx, TRAM_ENOMEM);
  if (latch.object) {
    /* To have a lock to itself, a call must wait for its holder too. */
    if (latch.object->type == &lock_type &&
        !defer_succeeded(tx, latch_subscribe(tx, lock_latch((tram_lock *)object_of(latch.object)))))
      return false;
    if (!tx_hold_shared(tx, latch.object)) return false;
  } else {
    /* The call will use the struct without a transaction, whatever this one promised. */
    tx->privatizes = true;
  }
  size_t mark = tx_read_mark(tx);
  int result = latch_acquire(tx, latch, 1);
  if (!defer_succeeded(tx, result == NOT_READY ? latch_wait_in_turn(tx, mark, latch) : result))
    return false;
  tx->wakers.usual_latch = latch.word;
  *ARRAY_PUSH(sequel->latches) = latch;
  sequel->owner_id = tx_owner(tx)->id;
  tx->untidy = true;
  return true;
}

bool defer_add_call(tram_tx *tx, tram_deferred *call, void *arg) {
  struct sequel *sequel = &tx->sequel;
  if (tx->read_only) return tx_fail(tx, TRAM_EREADONLY);
  if (!ARRAY_RESERVE(sequel->calls, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(sequel->calls) = (struct deferred){call, arg, sequel->latches.count};
  tx->untidy = true;
  return true;
}

struct unlatching {
  const struct sequel *sequel;
  size_t end;
};

static int sequel_unlatch_step(tram_tx *tx, void *arg) {
  const struct unlatching *batch = arg;
  const struct sequel *sequel = batch->sequel;
  for (size_t i = sequel->latches_released; i < batch->end; i++) {
    uint64_t holds = 1;
    if (latch_release(tx, sequel->latches.items[i], sequel->owner_id, &holds) == TRAM_EUNWIND)
      return TRAM_EUNWIND;
  }
  return 0;
}

/* In transactions so small that they need no memory, and so cannot fail. */
static void sequel_unlatch(struct sequel *sequel, tram_tx *tx, size_t end) {
  while (sequel->latches_released < end) {
    struct unlatching batch = {sequel, sequel->latches_released};
    unsigned flags = SCOPE_NO_PRIVATIZE;
    for (int room = ATTEMPT_ROOM; room > 0 && batch.end < end; room--)
      if (!sequel->latches.items[batch.end++].object) flags |= SCOPE_PLAIN;
    scope_run(tx, flags, sequel_unlatch_step, &batch);
    sequel->latches_released = batch.end;
  }
}

/* Gives an emptied array back to the descriptor, for its next transaction. */
#define SEQUEL_RECYCLE(from, to)                                                                   \
  do {                                                                                             \
    (from).count = 0;                                                                              \
    if ((to).capacity || (from).capacity > LARGE_LOG)                                              \
      free((from).items);                                                                          \
    else                                                                                           \
      (to) = (from);                                                                               \
    (from).items = NULL;                                                                           \
    (from).capacity = 0;                                                                           \
  } while (0)

const struct deferred *sequel_next(struct sequel *sequel, tram_tx *tx) {
  if (sequel->calls_begun)
    sequel_unlatch(sequel, tx, sequel->calls.items[sequel->calls_begun - 1].latches_end);
  if (sequel->calls_begun < sequel->calls.count) return &sequel->calls.items[sequel->calls_begun++];

  /* Without room to note the garbage, it is never freed: nobody can be told by now. */
  if (ARRAY_RESERVE(tx->limbo.items, sequel->held_back.list.count))
    disposals_run(&sequel->held_back, &tx->limbo);
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
  SEQUEL_RECYCLE(sequel->held_back.list, tx->disposals.list);
  SEQUEL_RECYCLE(sequel->calls, tx->sequel.calls);
  SEQUEL_RECYCLE(sequel->latches, tx->sequel.latches);
  sequel->calls_begun = sequel->latches_released = 0;
  return NULL;
}

void sequel_abandon(struct sequel *sequel, tram_tx *tx) {
  while (sequel_next(sequel, tx)) continue;
  if (sequel->continuation.waiter) cond_leave(tx, sequel->continuation.waiter, true);
}

static void sequel_end_with_thread(void *sequel) {
  tram_tx *tx = tx_idle();
  if (tx) sequel_abandon(sequel, tx);
}

static int sequel_make_calls(struct sequel *sequel, tram_tx *tx) {
  int result = 0;
  for (const struct deferred *next; (next = sequel_next(sequel, tx));)
    if (next->call(next->arg)) result = TRAM_EDEFERRED;
  return result;
}

int sequel_run(struct sequel *sequel, tram_tx *tx) {
  int result;
  struct owner *owner = tx_owner(tx);
  owner->shields++;
  pthread_cleanup_push(sequel_end_with_thread, sequel); /* a call may end its thread */
  result = sequel_make_calls(sequel, tx);
  pthread_cleanup_pop(false);
  owner->shields--;
  return result;
}
