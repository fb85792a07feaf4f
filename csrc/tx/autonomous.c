#include "autonomous.h"

#include "lifecycle.h"

INTERNAL_DEFINE _Atomic bool tx_has_interrupted_reader;

/* The thread may now quiesce, or wait for one who does. So the attempt gives up plain memory. */
static void tx_interrupt(tram_tx *tx) {
  if (!tx->inside[MEMORY_PLAIN]) return;
  atomic_store(&tx_has_interrupted_reader, true);
  lazy_doom(&tx->attempt);
  tx->bias.notice = BIAS_OFF; /* so that nothing excuses that */
  tx_pause_reading(tx);
}

COLD tram_tx *tx_autonomous(tram_tx *tx) {
  if (!tx->autonomous) tx->autonomous = tx_create_autonomous(tx->thread);
  if (!tx->autonomous) return NULL;
  tx_interrupt(tx);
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

/* NULL if the thread is in no transaction. */
static tram_tx *tx_last_in_use(const struct thread *thread) {
  tram_tx *last = NULL;
  for (tram_tx *tx = thread->first; tx && thread->first->depth; tx = tx->autonomous)
    if (tx->depth || tx == tx_of_thread) last = tx;
  return last;
}

bool tx_reserve_spare(struct thread *thread) {
  tram_tx *last = tx_last_in_use(thread);
  if (last && !last->autonomous) last->autonomous = tx_create_autonomous(thread);
  return !last || last->autonomous;
}

/* No descriptor is freed, since a function on another stack may still know it. */
COLD struct detached tx_exchange(struct thread *thread, struct detached incoming, int reason) {
  struct detached outgoing = {0};
  tram_tx *last = tx_last_in_use(thread);
  if (last) {
    outgoing = (struct detached){thread->first, tx_of_thread};
    tx_unreserve_thread(last);
    thread->first = tx_of_thread = last->autonomous;
    last->autonomous = NULL;
  }
  for (tram_tx *tx = outgoing.first; tx; tx = tx->autonomous) {
    if (!tx->depth) continue;
    tx_interrupt(tx);
    tx->irrevocable = false;
    tx->attempt.state = ATTEMPT_CONFLICT; /* which no nested scope can take back */
    tx->attempt.error = reason;
  }
  if (!incoming.first) return outgoing;
  for (last = incoming.first; last->autonomous;) last = last->autonomous;
  last->autonomous = thread->first;
  thread->first = incoming.first;
  tx_of_thread = incoming.current;
  return outgoing;
}

void tx_unreserve_thread(tram_tx *tx) {
  for (tx = tx->thread->first; tx; tx = tx->autonomous)
    if (tx->attempt.reserved) contention_unreserve(&tx->contention, &tx->attempt);
}
