/* The eager engine: a store to plain memory locks its orec and writes in place, with an undo log,
 * as in the appendix of Wang, "Practical Condition Synchronization for Transactional Memory".
 * Reads, snapshot extension and the clock are the lazy engine's, so attempts of the two kinds can
 * mix.
 *
 * Before it locks an orec, an attempt makes sure that its reads stand. So a read whose orec it
 * holds itself is valid. Undoing gives an orec a new version too: a reader that saw the old version
 * before and after its load must not be left with a value from in between.
 *
 * That new version would fail a reserved attempt which had read the old one. So an attempt looks at
 * the reservation after each lock that it takes, and before it writes there. */
#ifndef TRAM_ENGINE_EAGER_H
#define TRAM_ENGINE_EAGER_H

#include "engine.h"

INTERNAL_EXTERN const struct engine eager_engine;

/* Its store, for a whole granule. */
INTERNAL bool eager_store_granule(struct attempt *attempt, void *addr, uint64_t value);

#endif
