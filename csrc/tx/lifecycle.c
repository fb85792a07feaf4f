#include "lifecycle.h"

/* One huge transaction does not leave its thread large for good. */
static NOINLINE void tx_shrink(tram_tx *tx) {
  struct attempt *attempt = &tx->attempt, fresh = {0};
  if (tx->disposals.list.capacity > LARGE_LOG) ARRAY_FREE(tx->disposals.list);
  if (tx->wake_on.gates.capacity > LARGE_LOG) ARRAY_FREE(tx->wake_on.gates);
  if (attempt->writes.overwrites.capacity > LARGE_LOG) ARRAY_FREE(attempt->writes.overwrites);
  if (attempt->undo.steps.capacity > LARGE_LOG) ARRAY_FREE(attempt->undo.steps);
  if (attempt->undo.originals.entries.capacity > LARGE_LOG) undo_log_free(&attempt->undo);
  if (attempt->reads.capacity <= LARGE_LOG && attempt->writes.entries.capacity <= LARGE_LOG) return;
  if (!attempt_init(&fresh)) {
    attempt_free(&fresh);
    return;
  }
  attempt_free(attempt);
  attempt->reads = fresh.reads;
  attempt->writes = fresh.writes;
}

COLD bool tx_join_plain(tram_tx *tx) {
  if (!activity_join(&tx->activity[MEMORY_PLAIN], MEMORY_PLAIN)) return false;
  sharing_join(&tx->activity[MEMORY_PLAIN], tx_engine()->has_short_cuts);
  return true;
}

NOINLINE void tx_review(tram_tx *tx) {
  if (!tx->activity[MEMORY_PLAIN].mark) return;
  sharing_age(&tx->activity[MEMORY_PLAIN]);
  if (tx->attempt.engine->has_short_cuts) solitude_seek(tx);
  /* With nobody to wait for, one wait spares every later commit the proof that it needs none. */
  tx->owes_quiescence |= tx->attempt.saw_recent && solitude_is_held(tx);
}

COLD bool tx_commit_if_excused(tram_tx *tx, struct wake_list *wakes) {
  return bias_excuses_conflict(tx) && tx_commit(tx, wakes);
}

NOINLINE bool tx_end(tram_tx *tx, bool committed) {
  tx_undo_in_place(tx);
  if (!committed) tx_undo_actions_since(tx, 0);
  tx->undo_actions.count = 0;
  if (tx->undo_actions.capacity > LARGE_LOG) ARRAY_FREE(tx->undo_actions);
  if (tx->bias.loads.capacity > LARGE_LOG) ARRAY_FREE(tx->bias.loads);
  tx->restarts = false;
  if (tx->is_exclusive) exclusive_release(tx);
  tx->attempt.undo.levels = 0;
  tx->fresh.size = 0;
  tx->owes_quiescence |= !committed && tx->attempt.saw_recent;
  if (tx->is_waiting) tx_count_waiter(tx, -1);
  tx->is_waiting = false;
  tx_leave(tx);
  struct wake_conditions *wake_on = &tx->wake_on;
  struct post_commit *work = &tx->post_commit;
  tx->needs_cleanup = tx->chaos.is_on;
  tx->irrevocable = wake_on->has_deadline = wake_on->selective = false;
  wake_on->gates.count = wake_on->visits.count = wake_on->predicates.list.count = 0;
  wake_on->kept_reads = wake_on->kept_gates = wake_on->subscriptions_seen = 0;
  wake_on->timers.earlier = wake_on->timers.list.count;
  tx->outermost.reads = tx->outermost.disposals = 0;
  if (!committed) {
    work->calls.count = work->latches.count = 0;
    work->continuation.waiter = NULL;
  }
  if (work->calls.count)
    work->held_back = disposals_take(&tx->disposals);
  else
    disposals_run(&tx->disposals, committed ? &tx->limbo : NULL);
  if (unlikely((tx->disposals.list.capacity | wake_on->gates.capacity | tx->attempt.reads.capacity |
                tx->attempt.writes.entries.capacity | tx->attempt.writes.overwrites.capacity |
                tx->attempt.undo.steps.capacity | tx->attempt.undo.originals.entries.capacity) >
               LARGE_LOG))
    tx_shrink(tx);
  return !post_commit_is_empty(work);
}

void tx_roll_back(tram_tx *tx, const struct level *level) {
  write_log_restore(&tx->attempt.writes, &level->writes);
  if (tx->attempt.engine->undo_since) tx->attempt.engine->undo_since(&tx->attempt, level->undo);
  tx_undo_actions_since(tx, level->undo_actions);
  tx->post_commit.calls.count = level->deferred;
  tx->post_commit.latches.count = level->latches;
  struct disposal *disposals = tx->disposals.list.items;
  size_t kept = level->disposals;
  for (size_t i = kept; i < tx->disposals.list.count; i++) {
    if (disposals[i].when == DISPOSE_IF_COMMITTED) continue;
    disposals[kept] = disposals[i];
    disposals[kept++].when = DISPOSE_ALWAYS;
  }
  tx->disposals.list.count = kept;
}
