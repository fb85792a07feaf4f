/* Atomic deferral, after Zhou, Luchangco and Spear, "Extending Transactional Memory with Atomic
 * Deferral". The transaction takes the latches of a call's objects, so its commit locks them all at
 * once, and each is released when its call has returned. That is two-phase locking, so the
 * transaction and its calls are one step to anyone who subscribes. */
#ifndef TRAM_SYNC_DEFER_H
#define TRAM_SYNC_DEFER_H

#include "object.h"

/* In a body: take the call's latches, then add the call. They block the attempt if they have to,
 * and return false if it has stopped. */
INTERNAL bool defer_take_latch(tram_tx *tx, struct latch latch);
INTERNAL bool defer_add_call(tram_tx *tx, tram_deferred *call, void *arg);

/* After SCOPE_POST_COMMIT: moves the post-commit work out of the descriptor, which its calls may
 * want to use. */
INLINE struct post_commit post_commit_take(tram_tx *tx) {
  struct post_commit work = tx->post_commit;
  tx->post_commit = (struct post_commit){0};
  return work;
}

/* Releases the latches of the call before, and returns the next call for the caller to make. After
 * the last one it lets go of all but the continuation, and returns NULL. */
INTERNAL const struct deferred *post_commit_next(struct post_commit *work, tram_tx *tx);

/* Lets go of everything, without making the calls that are left, or the wait. */
INTERNAL void post_commit_abandon(struct post_commit *work, tram_tx *tx);

/* Makes all the calls, which are C's. Returns 0 or TRAM_EDEFERRED. */
INTERNAL int post_commit_run(struct post_commit *work, tram_tx *tx);

#endif
