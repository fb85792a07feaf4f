#include "scope.h"

#include "../tx/unlinked.h"
#include "await.h"
#include "waiter.h"

NOINLINE int scope_open_nested(tram_tx *tx, struct scope *scope) {
  attempt_open_log(&tx->attempt);
  if (unlikely(!tx_is_running(tx))) return tx->is_undoing ? TRAM_EENCLOSED : TRAM_EUNWIND;
  if (!(scope->flags & SCOPE_PLAIN)) htm_require_software(&tx->attempt);
  if (unlikely(scope->flags & SCOPE_PLAIN) && !tx->inside[MEMORY_PLAIN]) {
    /* C code in a Lua transaction. No commit has waited for the attempt so far, so what it has read
     * may lead to memory that is private by now. */
    if (!tx_enter(tx, MEMORY_PLAIN)) return TRAM_ENOMEM;
    if (!tx_validate(tx)) return TRAM_EUNWIND;
  }
  /* The promise of an outermost C transaction holds for those in it; Lua's made none. */
  if (!(scope->flags & SCOPE_NO_PRIVATIZE) && (tx->flags & SCOPE_OWN_WAIT)) tx->privatizes = true;
  tx->depth++;
  scope->was_read_only = tx->read_only;
  if (scope->flags & SCOPE_READ_ONLY) tx->read_only = true;
  scope->could_not_split = tx->cannot_split;
  if (scope->flags & SCOPE_WHOLE) tx->cannot_split = true;
  scope->level = tx_nest(tx);
  return SCOPE_RUN;
}

NOINLINE int scope_close_nested(tram_tx *tx, struct scope *scope, bool keep) {
  if (tx_is_running(tx) ? !keep : tx->attempt.state != ATTEMPT_SPLIT)
    tx_roll_back(tx, &scope->level);
  tx_unnest(tx, &scope->level);
  tx->read_only = scope->was_read_only;
  tx->cannot_split = scope->could_not_split;
  tx->depth--;
  if (tx->attempt.state != ATTEMPT_FAILED) return tx_is_running(tx) ? 0 : TRAM_EUNWIND;
  tx->attempt.state = ATTEMPT_RUNNING;
  return tx->attempt.error;
}

/* Sleepers come before quiescence, since that may take a while. */
NOINLINE void scope_finish(tram_tx *tx, struct sleeper *claimed) {
  tx->depth = 0;
  tx->wake_on.timers.list.count = tx->wake_on.timers.earlier = 0;
  tx->wake_on.has_slept = tx->wants_exclusive = false;
  contention_reset(&tx->contention, &tx->attempt);
  tx->chaos.dry_run = DRY_RUN_DUE;
  if (claimed) chaos_maybe_delay(tx);
  sleepers_wake(claimed, tx);
  if (tx->wake_on.turn.type) chaos_maybe_delay(tx);
  turn_pass_on(&tx->wake_on);
  privatization_finish(tx);
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
  void (*on_end)(tram_tx *) = tx->on_end;
  tx->on_end = NULL;
  if (on_end) on_end(tx);
}

NOINLINE int scope_finish_commit(tram_tx *tx, struct sleeper *claimed) {
  struct unlinked unlinked;
  unlinked_take(&unlinked, tx);
  bool has_post_commit = tx_end(tx, true);
  for (size_t i = 0; i < tx->post_commit.latches.count; i++)
    turn_note_held(&tx->wake_on, tx->post_commit.latches.items[i].word);
  scope_finish(tx, claimed);
  unlinked_free(&unlinked, tx);
  return has_post_commit ? SCOPE_POST_COMMIT : 0;
}

NOINLINE int scope_finish_with_disposals(tram_tx *tx) {
  struct unlinked unlinked;
  unlinked_take(&unlinked, tx);
  tx_leave(tx);
  tx->fresh.size = 0;
  disposals_run(&tx->disposals, &tx->limbo);
  tx->depth = 0;
  privatization_finish(tx);
  unlinked_free(&unlinked, tx);
  if (tx->limbo.weight >= LIMBO_FULL) limbo_flush(&tx->limbo);
  return 0;
}

NOINLINE int scope_try_hardware(tram_tx *tx, tram_body *body, void *arg) {
  struct wake_list wakes = WAKE_LIST_EMPTY;
  /* A call in an autonomous body would look for the hardware transaction in the wrong descriptor.
   * A dry run in hardware would leave no trace to give a careless body away. */
  if (tx != tx_of_thread || tx->chaos.is_on ||
      !htm_run_body(&tx->attempt, body, tx, arg, &wakes.listener))
    return SCOPE_RUN;
  tx_count(tx, TRAM_COMMITS);
  return scope_after_commit(tx, wakes.claimed);
}

static int scope_rerun(tram_tx *tx) {
  tx->needs_cleanup = true;
  if (tx->wants_exclusive) exclusive_take(tx);
  tx_enter(tx, scope_memory_kind(tx->flags)); /* it has its slot, so this cannot fail */
  return SCOPE_RUN;
}

int scope_give_up(tram_tx *tx, int error) {
  tx_end(tx, false);
  scope_finish(tx, NULL);
  return error;
}

NOINLINE int scope_sleep(tram_tx *tx, const struct wait_hooks *hooks) {
  if (waiter_is_needless(tx)) {
    tx_end(tx, false);
    return scope_rerun(tx);
  }
  unsigned flags = tx->flags;
  struct waiter waiter = waiter_for_thread();
  if (hooks) hooks->describe(hooks, &waiter.record);
  int error = waiter_begin(&waiter, tx, 0);
  if (!error) error = waiter_park(&waiter, tx, hooks);
  waiter_end(&waiter, tx);
  return error ? scope_give_up(tx, error) : scope_open_outermost(tx, flags);
}

/* The lock's holder may have changed nothing that this attempt read, so the body need not rerun. */
static bool scope_may_commit_again(tram_tx *tx) {
  orec_t *busy = tx->attempt.busy;
  tx->attempt.busy = NULL;
  /* One that holds locks of its own could be what the holder is waiting for. */
  if (!busy || tx->attempt.writes_in_place || !contention_spare(&tx->contention)) return false;
  orec_await_unlocked(busy);
  tx->needs_cleanup = true;
  tx->attempt.state = ATTEMPT_RUNNING;
  return tx_validate(tx);
}

static bool scope_prepare_to_wait(tram_tx *tx) {
  tx_undo_in_place(tx);
  tx_undo_actions_since(tx, 0);
  if (!exclusive_watch(tx)) return false;
  tx->is_waiting = true;
  tx_count_waiter(tx, 1);
  return tx_learn_versions(tx);
}

/* The body may be waiting for another's commit, so it earns no reservation, and keeps none. */
static int scope_restart(tram_tx *tx) {
  tx_end(tx, false);
  contention_reset(&tx->contention, &tx->attempt);
  return scope_rerun(tx);
}

NOINLINE int scope_recover(tram_tx *tx) {
  if (unlikely(tx->chaos.is_on) && chaos_end_dry_run(tx)) {
    tx_end(tx, false);
    return scope_rerun(tx);
  }
  if (tx->attempt.state == ATTEMPT_BLOCKED) attempt_open_log(&tx->attempt);
  switch (tx->attempt.state) {
  case ATTEMPT_RUNNING:
    return scope_give_up(tx, 0);
  case ATTEMPT_FAILED:
    return scope_give_up(tx, tx->attempt.error);
  case ATTEMPT_SPLIT:
    tx->attempt.state = ATTEMPT_RUNNING;
    return scope_close_outermost(tx, true);
  case ATTEMPT_BLOCKED:
    if (tx_must_stop(tx)) return scope_give_up(tx, TRAM_ECANCELLED);
    if (!scope_prepare_to_wait(tx)) break;
    tx_unreserve_thread(tx);
    contention_reset(&tx->contention, &tx->attempt);
    if (tx->wake_on.selective) await_settle_branch(tx, 0, 0);
    tx_pause_reading(tx);
    return tx->flags & SCOPE_OWN_WAIT ? SCOPE_BLOCKED : scope_sleep(tx, NULL);
  case ATTEMPT_CONFLICT:
    if (tx->restarts) return scope_restart(tx);
    if (scope_may_commit_again(tx)) return scope_close_outermost(tx, true);
    break;
  }
  size_t wasted = tx->attempt.reads.count + tx->attempt.writes.entries.count;
  tx_end(tx, false);
  tx_count(tx, TRAM_ABORTS);
  contention_lost(&tx->contention, &tx->attempt, wasted);
  return scope_rerun(tx);
}

NOINLINE int scope_run(tram_tx *tx, unsigned flags, int (*step)(tram_tx *, void *), void *arg) {
  struct scope scope;
  int result = 0, status = scope_open(tx, &scope, flags);
  while (status == SCOPE_RUN) {
    result = step(tx, arg);
    if (result == NOT_READY) tx_block(tx);
    status = scope_close(tx, &scope, result == 0);
  }
  return status ? status : result;
}

void scope_abandon(tram_tx *tx, struct scope *scope) {
  if (scope->is_outermost) {
    tx->attempt.state = ATTEMPT_RUNNING;
    tx->chaos.dry_run = DRY_RUN_OVER;
  }
  scope_close(tx, scope, false);
}

bool scope_try_another(tram_tx *tx, struct scope *scope) {
  if (tx->attempt.state == ATTEMPT_BLOCKED) attempt_open_log(&tx->attempt);
  if (tx->attempt.state != ATTEMPT_BLOCKED) return false;
  struct level *level = scope->is_outermost ? &tx->outermost : &scope->level;
  await_settle_branch(tx, level->reads, level->gates);
  tx_roll_back(tx, level);
  /* What is settled and kept is not gone over again for each further branch. */
  level->reads = tx_read_mark(tx);
  level->disposals = tx->disposals.list.count;
  tx->attempt.state = ATTEMPT_RUNNING;
  return true;
}

bool scope_timed_out(tram_tx *tx, struct scope *scope, const struct timeout *timeout) {
  return tx->attempt.state == ATTEMPT_BLOCKED && timeout->seconds < TRAM_FOREVER &&
         timeout_has_expired(tx, timeout) && scope_try_another(tx, scope);
}
