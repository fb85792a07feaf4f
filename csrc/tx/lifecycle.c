#include "lifecycle.h"

/* One huge transaction does not leave its thread large for good. */
static void tx_shrink(tram_tx *tx) {
  struct attempt *attempt = &tx->attempt, fresh = {0};
  if (tx->disposals.list.capacity > LARGE_LOG) ARRAY_FREE(tx->disposals.list);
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

NOINLINE bool tx_end(tram_tx *tx, bool committed) {
  tx_undo_in_place(tx);
  tx->attempt.undo.levels = 0;
  if (tx->is_waiting) tx_count_waiter(tx, -1);
  tx->is_waiting = false;
  tx_leave(tx);
  struct wakers *wakers = &tx->wakers;
  struct sequel *sequel = &tx->sequel;
  tx->untidy = tx->chaos.is_on;
  tx->irrevocable = wakers->has_deadline = wakers->selective = false;
  wakers->gates.count = wakers->visits.count = wakers->predicates.list.count = 0;
  wakers->kept_reads = wakers->kept_gates = 0;
  if (!committed) {
    sequel->calls.count = sequel->latches.count = 0;
    sequel->continuation.waiter = NULL;
  }
  if (sequel->calls.count)
    sequel->held_back = disposals_take(&tx->disposals);
  else
    disposals_run(&tx->disposals, committed ? &tx->limbo : NULL);
  tx_shrink(tx);
  return !sequel_is_empty(sequel);
}

void tx_roll_back(tram_tx *tx, const struct level *level) {
  write_log_restore(&tx->attempt.writes, &level->writes);
  if (tx->attempt.engine->undo_since) tx->attempt.engine->undo_since(&tx->attempt, level->undo);
  tx->sequel.calls.count = level->deferred;
  tx->sequel.latches.count = level->latches;
  struct disposal *disposals = tx->disposals.list.items;
  size_t kept = level->disposals;
  for (size_t i = kept; i < tx->disposals.list.count; i++) {
    if (disposals[i].when == DISPOSE_IF_COMMITTED) continue;
    disposals[kept] = disposals[i];
    disposals[kept++].when = DISPOSE_ALWAYS;
  }
  tx->disposals.list.count = kept;
}
