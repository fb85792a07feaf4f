/* The C calls that undo a body, or hear of that. */
#include "checkpoint.h"

void tram_restart(tram_tx *tx) {
  htm_require_software(&tx->attempt);
  if (tx->irrevocable) checkpoint_fail(tx, TRAM_EIRREVOCABLE);
  if (tx_is_running(tx)) tx->restarts = true;
  attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
  checkpoint_jump(tx);
}

void tram_cancel(tram_tx *tx, int result) {
  htm_require_software(&tx->attempt);
  if (result == 0) checkpoint_fail(tx, TRAM_EINVAL);
  if (tx_is_running(tx)) tx->attempt.error = result;
  checkpoint_jump(tx);
}

void tram_on_abort(tram_tx *tx, void (*call)(void *arg), void *arg) {
  htm_require_software(&tx->attempt);
  if (!call) checkpoint_fail(tx, TRAM_EINVAL);
  if (tx_add_undo_action(tx, (struct undo_action){.call = call, .arg = arg})) return;
  call(arg);
  checkpoint_jump(tx);
}
