/* What to do, beyond what the engine does, when an attempt or a nested level is undone. */
#ifndef TRAM_TX_UNDO_ACTIONS_H
#define TRAM_TX_UNDO_ACTIONS_H

#include "tx.h"

INLINE bool tx_add_undo_action(tram_tx *tx, struct undo_action action) {
  if (!ARRAY_RESERVE(tx->undo_actions, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(tx->undo_actions) = action;
  tx->needs_cleanup = true;
  return true;
}

INTERNAL void tx_run_undo_actions(tram_tx *tx, size_t mark);

/* Takes the actions since the mark, newest first. They cannot use Tram. */
INLINE void tx_undo_actions_since(tram_tx *tx, size_t mark) {
  if (unlikely(tx->undo_actions.count > mark)) tx_run_undo_actions(tx, mark);
}

#endif
