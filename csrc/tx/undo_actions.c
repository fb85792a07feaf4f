#include "undo_actions.h"

NOINLINE void tx_run_undo_actions(tram_tx *tx, size_t mark) {
  enum attempt_state state = tx->attempt.state;
  tx->attempt.state = ATTEMPT_CONFLICT; /* so that no scope opens */
  tx->is_undoing = true;
  for (size_t i = tx->undo_actions.count; i-- > mark;) {
    const struct undo_action *action = &tx->undo_actions.items[i];
    if (action->is_write) memory_store(action->arg, action->size, action->old);
  }
  while (tx->undo_actions.count > mark) {
    struct undo_action action = tx->undo_actions.items[--tx->undo_actions.count];
    if (action.call)
      action.call(action.arg);
    else if (!action.is_write)
      memory_store(action.arg, action.size, action.old);
  }
  tx->is_undoing = false;
  tx->attempt.state = state;
}
