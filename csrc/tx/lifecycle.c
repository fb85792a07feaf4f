#include "lifecycle.h"

static void tx_run_disposals(tram_tx *tx, bool committed) {
  for (size_t i = 0; i < tx->disposals.count; i++) {
    const struct disposal *disposal = &tx->disposals.items[i];
    if (disposal->when == DISPOSE_IF_COMMITTED) {
      if (committed) limbo_add(&tx->limbo, disposal->garbage, disposal->weight);
    } else if (disposal->when == DISPOSE_ALWAYS || !committed) {
      disposal->garbage.release(disposal->garbage.thing);
    }
  }
  tx->disposals.count = 0;
}

/* One huge transaction does not leave its thread large for good. */
static void tx_shrink(tram_tx *tx) {
  if (tx->attempt.reads.capacity > LARGE_LOG) ARRAY_FREE(tx->attempt.reads);
  if (tx->attempt.writes.entries.capacity > LARGE_LOG) write_log_shrink(&tx->attempt.writes);
  if (tx->disposals.capacity > LARGE_LOG) ARRAY_FREE(tx->disposals);
}

NOINLINE void tx_tidy(tram_tx *tx, bool committed) {
  tx->untidy = false;
  tx->wakers.gates.count = 0;
  tx->wakers.visits.count = 0;
  tx->wakers.has_deadline = false;
  tx_run_disposals(tx, committed);
  tx_shrink(tx);
}

void tx_roll_back(tram_tx *tx, const struct level *level) {
  write_log_restore(&tx->attempt.writes, &level->writes);
  size_t kept = level->disposals;
  for (size_t i = kept; i < tx->disposals.count; i++) {
    if (tx->disposals.items[i].when == DISPOSE_IF_COMMITTED) continue;
    tx->disposals.items[kept] = tx->disposals.items[i];
    tx->disposals.items[kept++].when = DISPOSE_ALWAYS;
  }
  tx->disposals.count = kept;
}
