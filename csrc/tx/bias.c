#include "bias.h"

enum { BIAS_MOST_PENALTY = 1023 };

static bool bias_read_again(tram_tx *tx) {
  struct attempt *attempt = &tx->attempt;
  const struct bias *bias = &tx->bias;
  for (size_t i = 0; i < bias->loads.count; i++) {
    uint64_t load = bias->loads.items[i], size = load & -load;
    const void *addr = (const void *)(uintptr_t)((load - size) / 2);
    if (!engine_read(attempt, orec_of(addr), addr, (unsigned)size, &(uint64_t){0})) return false;
  }
  if (bias_is_intact(tx)) return true;
  for (size_t i = 0; i < attempt->reads.count; i++)
    if (attempt->reads.items[i].version >= bias->clock + CLOCK_STEP) return false;
  return true;
}

NOINLINE void bias_end(struct attempt *attempt) {
  tram_tx *tx = CONTAINER_OF(attempt, tram_tx, attempt);
  struct bias *bias = &tx->bias;
  attempt_show_capacity(attempt);
  attempt->reads.count = 0;
  uint64_t filter = attempt_hide_writes(attempt);
  bool stands = attempt->state != ATTEMPT_CONFLICT && bias_read_again(tx);
  attempt_show_writes(attempt, filter);
  if (!stands) lazy_doom(attempt);
  bias->notice = BIAS_OFF;
  /* A thread for which this keeps happening tries ever more seldom. */
  bias->penalty = bias->penalty < BIAS_MOST_PENALTY / 4 ? bias->penalty * 4 + 3 : BIAS_MOST_PENALTY;
  bias->skips = bias->penalty;
}

COLD bool bias_excuses_conflict(tram_tx *tx) {
  struct attempt *attempt = &tx->attempt;
  if (attempt->state != ATTEMPT_CONFLICT || !bias_is_on(tx) || bias_is_intact(tx)) return false;
  attempt->state = ATTEMPT_RUNNING;
  attempt->busy = NULL;
  bias_end(attempt);
  return attempt->state == ATTEMPT_RUNNING;
}
