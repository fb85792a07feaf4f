#include "scope.h"

#include "deschedule.h"

NOINLINE int scope_open_nested(tram_tx *tx, struct scope *scope) {
  if (unlikely(!tx_is_running(tx))) return TRAM_EUNWIND;
  if (unlikely(scope->flags & SCOPE_PLAIN) && !tx->inside[ROSTER_PLAIN]) {
    /* C code in a Lua transaction. No commit has waited for the attempt so far, so what it has read
     * may lead to memory that is private by now. */
    if (!tx_enter(tx, ROSTER_PLAIN)) return TRAM_ENOMEM;
    if (!lazy_validate(&tx->attempt)) return TRAM_EUNWIND;
  }
  if (!(scope->flags & SCOPE_NO_PRIVATIZE) && !tx->privatizes_nothing) tx->privatizes = true;
  tx->depth++;
  scope->was_read_only = tx->read_only;
  if (scope->flags & SCOPE_READ_ONLY) tx->read_only = true;
  scope->level = tx_nest(tx);
  return SCOPE_RUN;
}

NOINLINE int scope_close_nested(tram_tx *tx, struct scope *scope, bool keep) {
  if (!keep || !tx_is_running(tx)) tx_roll_back(tx, &scope->level);
  tx_unnest(tx, &scope->level);
  tx->read_only = scope->was_read_only;
  tx->depth--;
  if (tx->attempt.state != ATTEMPT_FAILED) return tx_is_running(tx) ? 0 : TRAM_EUNWIND;
  tx->attempt.state = ATTEMPT_RUNNING;
  return tx->attempt.error;
}

NOINLINE int scope_recover(tram_tx *tx, const struct scope *scope) {
  enum attempt_state state = tx->attempt.state;
  int error = state == ATTEMPT_FAILED ? tx->attempt.error : 0;
  if (state == ATTEMPT_BLOCKED) {
    tx_unreserve_thread(tx);
    contention_reset(&tx->contention, &tx->attempt);
    error = deschedule(tx);
  } else {
    size_t wasted = tx->attempt.reads.count + tx->attempt.writes.entries.count;
    tx_end(tx, false);
    if (state == ATTEMPT_CONFLICT) {
      tx_count(tx, TRAM_ABORTS);
      contention_lost(&tx->contention, &tx->attempt, wasted);
    }
  }
  if (error || state == ATTEMPT_RUNNING) {
    scope_finish(tx, NULL);
    return error;
  }
  tx_enter(tx, scope_roster(scope->flags)); /* it has its seat, so this cannot fail */
  return SCOPE_RUN;
}

void scope_abandon(tram_tx *tx, struct scope *scope) {
  if (scope->is_outermost) tx->attempt.state = ATTEMPT_RUNNING;
  scope_close(tx, scope, false);
}

bool scope_try_another(tram_tx *tx, const struct scope *scope) {
  if (tx->attempt.state != ATTEMPT_BLOCKED) return false;
  tx_roll_back(tx, scope->is_outermost ? &(struct level){0} : &scope->level);
  tx->attempt.state = ATTEMPT_RUNNING;
  return true;
}

bool scope_timed_out(tram_tx *tx, const struct scope *scope, const struct timeout *timeout) {
  return scope_try_another(tx, scope) && timeout_or_block(tx, timeout, NOT_READY) == TRAM_ETIMEOUT;
}
