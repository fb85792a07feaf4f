#include "aside.h"

#include "lifecycle.h"

COLD tram_tx *tx_aside(tram_tx *tx) {
  if (!tx->aside) tx->aside = tx_create_aside(tx->home);
  if (!tx->aside) return NULL;
  /* The thread may now quiesce, or wait for one who does. So the attempt gives up plain memory. */
  if (tx->inside[ROSTER_PLAIN]) {
    lazy_doom(&tx->attempt);
    tx_pause_reading(tx);
  }
  /* The interrupted attempt cannot go on until the aside ends, so it lends its right to commit. */
  if (!tx->aside->depth) tx->aside->attempt.reserved = tx->attempt.reserved;
  return tx->aside;
}

NOINLINE tram_tx *tx_past_interrupted(tram_tx *tx) {
  /* An irrevocable attempt is never rerun, and nothing may commit beside it, so that is joined. */
  while (tx && tx->guest && !tx->irrevocable && tx->guest->is_interrupting(tx->guest))
    tx = tx_aside(tx);
  return tx;
}

void tx_unreserve_thread(tram_tx *tx) {
  for (tx = tx->home; tx; tx = tx->aside)
    if (tx->attempt.reserved) contention_unreserve(&tx->contention, &tx->attempt);
}
