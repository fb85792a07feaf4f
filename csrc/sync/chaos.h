/* TRAM_CHAOS: what happens only under contention happens every time.
 *
 * The first attempt of a user's body that would end its transaction is a dry run: it is thrown
 * away, with no abort counted. Its timers, its turn and its reservation belong to the
 * transaction, and so stay. A sleep ends all that, and the attempt after it is a dry run again.
 *
 * Under chaos a descriptor always needs cleanup, so every hook is on a path that is slow anyway. */
#ifndef TRAM_SYNC_CHAOS_H
#define TRAM_SYNC_CHAOS_H

#include "../tx/tx.h"

/* Stops a running attempt and returns true, if it is a dry run. */
INTERNAL bool chaos_stop_dry_run(tram_tx *tx, bool at_commit);

INLINE bool chaos_forbids_commit(tram_tx *tx) {
  return unlikely(tx->needs_cleanup) && tx->chaos.is_on && chaos_stop_dry_run(tx, true);
}

/* tx_become_irrevocable for a user's body. What follows must run once, so a dry run ends here. */
INLINE bool chaos_become_irrevocable(tram_tx *tx) {
  return !(tx->chaos.is_on && chaos_stop_dry_run(tx, false)) && tx_become_irrevocable(tx);
}

/* For an outermost attempt that did not commit: whether it was a dry run, which is now over. */
INTERNAL bool chaos_end_dry_run(tram_tx *tx);

INTERNAL void chaos_delay(tram_tx *tx);
INTERNAL uint32_t chaos_random(tram_tx *tx);

/* Marks a place where another thread's step is most likely to be overlooked. */
INLINE void chaos_maybe_delay(tram_tx *tx) {
  if (unlikely(tx->chaos.is_on)) chaos_delay(tx);
}

INLINE bool chaos_skips_spin(tram_tx *tx) {
  return unlikely(tx->chaos.is_on) && chaos_random(tx) % 2;
}

#endif
