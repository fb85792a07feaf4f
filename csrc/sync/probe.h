/* A probe sleeps on what a blocked transaction's predicates read. When that changes, they are
 * tested in a transaction of their own. If none holds, the probe goes back to sleep on what they
 * read this time, and the blocked transaction never stirs.
 *
 * The thread whose commit woke the probe does the test, unless a predicate is the binding's: then
 * the probe only pokes the nap, whose own thread calls probe_test. */
#ifndef TRAM_SYNC_PROBE_H
#define TRAM_SYNC_PROBE_H

#include "nap.h"

/* Takes over the blocked attempt's predicates, and the memory that they may read. `*stale` says
 * that they have to be tested before the nap can begin. NULL if out of memory. */
INTERNAL struct probe *probe_new(tram_tx *tx, struct nap *nap, bool *stale);

/* Outside a transaction, with the probe claimed: tests the predicates, and wakes the nap if one
 * holds or fails. `host` is for the binding's; without one, those count as holding, as all do
 * without a `tx`. */
INTERNAL void probe_test(struct probe *probe, tram_tx *tx, const struct host *host);

/* Once it returns, no predicate is running, and the nap is no longer touched. */
INTERNAL void probe_end(struct probe *probe);

#endif
