/* What a transaction leaves to be done after its commit: deferred calls, and then perhaps a wait on
 * a condition variable. This is part of the descriptor; sync/defer.h and sync/cond.h explain it. */
#ifndef TRAM_TX_POST_COMMIT_H
#define TRAM_TX_POST_COMMIT_H

#include "../engine/orec.h"
#include "disposal.h"
#include "shared.h"

/* Where a latch is (see sync/latch.h): in an object, or with `object` NULL, in plain memory. */
struct latch {
  orec_t *orec;
  void *word;
  struct shared *object;
};

struct deferred {
  tram_deferred *call; /* NULL if it is Lua's, which `arg` then stands for */
  void *arg;
  size_t latches_end; /* its latches follow those of the call before it, up to here */
};

struct continuation {
  struct cond_waiter *waiter; /* NULL if there is no wait */
  double seconds;
  tram_continuation *next; /* C's; Lua keeps its own */
  void *arg;
};

struct post_commit {
  ARRAY(struct deferred) calls;
  ARRAY(struct latch) latches;
  struct continuation continuation;
  uint64_t owner_id; /* of the latches */
  /* From the commit on: */
  struct disposals held_back; /* what the transaction unlinked, which the calls may still use */
  size_t calls_begun, latches_released;
};

INLINE bool post_commit_is_empty(const struct post_commit *work) {
  return !work->calls.count && !work->continuation.waiter;
}

#endif
