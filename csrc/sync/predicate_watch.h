/* A predicate watch sleeps on what a blocked transaction's predicates read. When that changes, they
 * are tested in a transaction of their own. If none holds, the watch goes back to sleep on what
 * they read this time, and the blocked transaction never stirs.
 *
 * The thread whose commit woke the watch does the test, unless a predicate is Lua's: then
 * it only notifies the waiter, whose own thread calls predicate_watch_test. */
#ifndef TRAM_SYNC_PREDICATE_WATCH_H
#define TRAM_SYNC_PREDICATE_WATCH_H

#include "waiter.h"

/* Takes over the blocked attempt's predicates, and the memory that they may read. `*stale` says
 * that they have to be tested before the sleep can begin. NULL if out of memory. */
INTERNAL struct predicate_watch *predicate_watch_new(tram_tx *tx, struct waiter *waiter,
                                                     bool *stale);

/* Outside a transaction, with the watch claimed: tests the predicates, and wakes the waiter if one
 * holds or fails. `hooks` is for Lua's; without one, those count as holding, as all do
 * without a `tx`. */
INTERNAL void predicate_watch_test(struct predicate_watch *watch, tram_tx *tx,
                                   const struct wait_hooks *hooks);

/* Once it returns, no predicate is running, and the waiter is no longer touched. */
INTERNAL void predicate_watch_end(struct predicate_watch *watch);

#endif
