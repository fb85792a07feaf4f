#include "defer.h"

#include "cond.h"
#include "scope.h"

static bool defer_succeeded(tram_tx *tx, int result) {
  return result == 0 || tx_stop_for(tx, result);
}

bool defer_take_latch(tram_tx *tx, struct latch latch) {
  struct post_commit *work = &tx->post_commit;
  if (!ARRAY_RESERVE(work->latches, 1)) return tx_fail(tx, TRAM_ENOMEM);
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
  if (!latch.object) tx->wake_on.usual_latch = latch.word;
  *ARRAY_PUSH(work->latches) = latch;
  work->owner_id = tx_owner(tx)->id;
  tx->needs_cleanup = true;
  return true;
}

bool defer_add_call(tram_tx *tx, tram_deferred *call, void *arg) {
  struct post_commit *work = &tx->post_commit;
  if (tx->read_only) return tx_fail(tx, TRAM_EREADONLY);
  if (!ARRAY_RESERVE(work->calls, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(work->calls) = (struct deferred){call, arg, work->latches.count};
  tx->needs_cleanup = true;
  return true;
}

struct unlatching {
  const struct post_commit *work;
  size_t end;
};

static int post_commit_unlatch_step(tram_tx *tx, void *arg) {
  const struct unlatching *batch = arg;
  const struct post_commit *work = batch->work;
  for (size_t i = work->latches_released; i < batch->end; i++) {
    uint64_t holds = 1;
    if (latch_release(tx, work->latches.items[i], work->owner_id, &holds) == TRAM_EUNWIND)
      return TRAM_EUNWIND;
  }
  return 0;
}

/* In transactions so small that they need no memory, and so cannot fail. */
static void post_commit_unlatch(struct post_commit *work, tram_tx *tx, size_t end) {
  while (work->latches_released < end) {
    struct unlatching batch = {work, work->latches_released};
    unsigned flags = SCOPE_NO_PRIVATIZE;
    for (int room = ATTEMPT_ROOM; room > 0 && batch.end < end; room--)
      if (!work->latches.items[batch.end++].object) flags |= SCOPE_PLAIN;
    scope_run(tx, flags, post_commit_unlatch_step, &batch);
    work->latches_released = batch.end;
  }
}

/* Gives an emptied array back to the descriptor, for its next transaction. */
#define POST_COMMIT_RECYCLE(from, to)                                                              \
  do {                                                                                             \
    (from).count = 0;                                                                              \
    if ((to).capacity || (from).capacity > LARGE_LOG)                                              \
      free((from).items);                                                                          \
    else                                                                                           \
      (to) = (from);                                                                               \
    (from).items = NULL;                                                                           \
    (from).capacity = 0;                                                                           \
  } while (0)

const struct deferred *post_commit_next(struct post_commit *work, tram_tx *tx) {
  if (work->calls_begun)
    post_commit_unlatch(work, tx, work->calls.items[work->calls_begun - 1].latches_end);
  if (work->calls_begun < work->calls.count) return &work->calls.items[work->calls_begun++];

  /* Without room to note the garbage, it is never freed: nobody can be told by now. */
  if (limbo_reserve(&tx->limbo, work->held_back.list.count))
    disposals_run(&work->held_back, &tx->limbo);
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
  POST_COMMIT_RECYCLE(work->held_back.list, tx->disposals.list);
  POST_COMMIT_RECYCLE(work->calls, tx->post_commit.calls);
  POST_COMMIT_RECYCLE(work->latches, tx->post_commit.latches);
  work->calls_begun = work->latches_released = 0;
  return NULL;
}

void post_commit_abandon(struct post_commit *work, tram_tx *tx) {
  while (post_commit_next(work, tx)) continue;
  if (work->continuation.waiter) cond_leave(tx, work->continuation.waiter, true);
}

static void post_commit_end_with_thread(void *work) {
  tram_tx *tx = tx_idle();
  if (tx) post_commit_abandon(work, tx);
}

static int post_commit_make_calls(struct post_commit *work, tram_tx *tx) {
  int result = 0;
  for (const struct deferred *next; (next = post_commit_next(work, tx));)
    if (next->call(next->arg)) result = TRAM_EDEFERRED;
  return result;
}

int post_commit_run(struct post_commit *work, tram_tx *tx) {
  int result;
  struct owner *owner = tx_owner(tx);
  owner->shields++;
  pthread_cleanup_push(post_commit_end_with_thread, work); /* a call may end its thread */
  result = post_commit_make_calls(work, tx);
  pthread_cleanup_pop(false);
  owner->shields--;
  return result;
}
