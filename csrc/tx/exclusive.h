/* An exclusive attempt has plain memory to itself, so it may run code that the compiler did not
 * instrument. It holds the reservation, no other attempt reads plain memory meanwhile, and its
 * stores go straight there.
 *
 * No orec tells of what it wrote. Instead its commit changes one cell, which every attempt on plain
 * memory reads before it sleeps. */
#ifndef TRAM_TX_EXCLUSIVE_H
#define TRAM_TX_EXCLUSIVE_H

#include "tx.h"

struct exclusive {
  _Alignas(CACHE_LINE) _Atomic uint32_t is_held;
  _Atomic bool is_possible; /* in this process; sleepers ignore the cell otherwise */
};

INTERNAL_EXTERN struct exclusive exclusive;

/* Call between attempts, or in a reserved one that has written nothing. */
INTERNAL void exclusive_take(tram_tx *tx);
INTERNAL void exclusive_release(tram_tx *tx);

INTERNAL void exclusive_outwait(tram_tx *tx);

/* Shows that the attempt reads plain memory, once it may. Under an engine that `must_not_wait`, it
 * stops the attempt instead. */
INLINE void exclusive_start_reading(tram_tx *tx) {
  activity_start_reading(&tx->activity[MEMORY_PLAIN]);
  if (unlikely(atomic_load(&exclusive.is_held))) exclusive_outwait(tx);
}

/* How many have committed. It stands still while the caller shows that it is reading. */
INTERNAL uint64_t exclusive_count(void);

/* Makes the last read of a blocked attempt that is still reading. False if it must run again
 * instead of sleeping. */
INTERNAL bool exclusive_watch(tram_tx *tx);

/* Whether one has committed since then. If so, the attempt's versions say nothing of its reads. */
INTERNAL bool exclusive_has_intervened(const struct attempt *attempt);

#endif
