/* How much has been put in objects. Any of it may be garbage that only a collector can find: the
 * one for cycles, or that of a language whose handles keep the objects alive. */
#ifndef TRAM_DATA_GROWTH_H
#define TRAM_DATA_GROWTH_H

#include "../tx/tx.h"

enum { GROWTH_UNIT = 1024, GROWTH_WORTH_PUBLISHING = 32 * GROWTH_UNIT };

/* A descriptor keeps its own count, so that this writes no shared line. */
INLINE void growth_add(tram_tx *tx, size_t bytes) { tx->growth += bytes; }
INLINE bool growth_is_due(const tram_tx *tx) { return tx->growth >= GROWTH_WORTH_PUBLISHING; }

/* Adds the whole units of its thread's counts to the process's, and returns how many. */
INTERNAL size_t growth_publish(tram_tx *tx);

/* The process's count, in units. It wraps round. */
INTERNAL size_t growth_total(void);

#endif
