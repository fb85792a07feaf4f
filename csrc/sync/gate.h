/* Gates: waiting in turn for something that one waiter will use up.
 *
 * While a gate is open and has sleepers, some transaction holds the turn. A commit that changes the
 * gate's cell gives it to the first sleeper. When that one ends or blocks again, it
 * passes the turn on if the gate is still open. A sleeper joins the line only if it saw the gate
 * closed, so a turn that nobody uses goes down the line once and stops. */
#ifndef TRAM_SYNC_GATE_H
#define TRAM_SYNC_GATE_H

#include "timeout.h"

/* Says that the reads since `mark` found the gate closed in the committed state, and that no change
 * to them matters unless it opens the gate. Returns NOT_READY, or TRAM_EUNWIND. */
INLINE int gate_wait_at(tram_tx *tx, size_t mark, struct gate gate) {
  if (!ARRAY_RESERVE(tx->wake_on.gates, 1)) {
    tx_fail(tx, TRAM_ENOMEM);
    return TRAM_EUNWIND;
  }
  *ARRAY_PUSH(tx->wake_on.gates) = gate;
  tx->needs_cleanup = true;
  tx_set_read_role(tx, mark, READ_GUARD);
  return NOT_READY;
}

INLINE int gate_not_ready(tram_tx *tx, size_t mark, const struct gate_type *type,
                          struct shared *object) {
  struct cell *cell = (struct cell *)(void *)((char *)object + type->cell_offset);
  return gate_wait_at(tx, mark, (struct gate){type, object, &cell->orec, &cell->value});
}

#endif
