#include "autonomous.h"

#include "lifecycle.h"

INTERNAL_DEFINE _Atomic bool tx_has_interrupted_reader;

COLD tram_tx *tx_autonomous(tram_tx *tx) {
  if (!tx->autonomous) tx->autonomous = tx_create_autonomous(tx->thread);
  if (!tx->autonomous) return NULL;
  /* The thread may now quiesce, or wait for one who does. So the attempt gives up plain memory. */
  if (tx->inside[MEMORY_PLAIN]) {
    atomic_store(&tx_has_interrupted_reader, true);
    lazy_doom(&tx->attempt);
    tx->bias.notice = BIAS_OFF; /* so that nothing excuses that */
    tx_pause_reading(tx);
  }
  /* The interrupted attempt cannot go on until the autonomous one ends, so it lends its right to
   * commit. */
  if (!tx->autonomous->depth) tx->autonomous->attempt.reserved = tx->attempt.reserved;
  return tx->autonomous;
}

NOINLINE tram_tx *tx_past_interrupted(tram_tx *tx) {
  /* An irrevocable attempt is never rerun, and nothing may commit beside it, so that is joined. */
  while (tx && tx->foreign && !tx->irrevocable && tx->foreign->is_interrupting(tx->foreign))
    tx = tx_autonomous(tx);
  return tx;
}

void tx_unreserve_thread(tram_tx *tx) {
  for (tx = tx->thread->first; tx; tx = tx->autonomous)
    if (tx->attempt.reserved) contention_unreserve(&tx->contention, &tx->attempt);
}
