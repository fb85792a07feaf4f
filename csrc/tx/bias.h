/* An attempt is biased for as long as it has read only its thread's own memory (see sharing.h). It
 * then looks at no orec, and notes only addresses. Its read log has one read in place of all those,
 * of its slot's notice: nobody else writes there without having intruded.
 *
 * Anything more ends the bias, and so does an intrusion: the engine makes the noted reads again,
 * into the log. Their versions tell whether they have changed meanwhile, since an intruder ticks
 * the clock before it writes. */
#ifndef TRAM_TX_BIAS_H
#define TRAM_TX_BIAS_H

#include "descriptor.h"
#include "sharing.h"

INLINE bool bias_is_on(const tram_tx *tx) { return tx->bias.notice != BIAS_OFF; }

INTERNAL void bias_end(struct attempt *attempt);

/* At the start of an attempt, with nothing read. */
INLINE void bias_begin(tram_tx *tx) {
  struct bias *bias = &tx->bias;
  struct attempt *attempt = &tx->attempt;
  orec_t *notice = &tx->activity[MEMORY_PLAIN].slot->notice;
  if (bias->skips) {
    bias->skips--;
    return;
  }
  if (unlikely(attempt->reserved || !attempt->engine->has_short_cuts ||
               !sharing_can_own(&tx->activity[MEMORY_PLAIN])))
    return;
  bias->penalty /= 2;
  bias->loads.count = 0;
  bias->clock = atomic_load(&version_clock.now);
  bias->notice = atomic_load(notice) & ~(uint64_t)SLOT_SUMMONED;
  attempt_log_read(attempt, notice, bias->notice, notice, GRANULE, 0);
  attempt_close_log(attempt, bias_end);
}

/* Whether a line with that entry needs only bias_try_load. */
INLINE bool bias_covers(const tram_tx *tx, uint16_t entry) {
  return entry == (uint16_t)tx->bias.notice;
}

/* False means only that it did nothing. */
INLINE bool bias_try_load(tram_tx *tx, const void *addr, unsigned size, uint64_t *value) {
  struct bias *bias = &tx->bias;
  *value = memory_load(addr, size);
  if (unlikely(activity_notice(&tx->activity[MEMORY_PLAIN]) != bias->notice ||
               bias->loads.count == bias->loads.capacity))
    return false;
  *ARRAY_PUSH(bias->loads) =
      (uint64_t)(uintptr_t)addr * 2 + size; /* the lowest bit set is the size */
  return true;
}

INLINE bool bias_is_intact(const tram_tx *tx) {
  return orec_same_version(activity_notice(&tx->activity[MEMORY_PLAIN]), tx->bias.notice);
}

/* Call before validating, since an intrusion need not be a conflict. */
INLINE void bias_end_if_broken(tram_tx *tx) {
  if (bias_is_on(tx) && unlikely(!bias_is_intact(tx))) bias_end(&tx->attempt);
}

/* An intrusion may also come after that. So call this when a step that validates has failed, while
 * commits still wait for the attempt. If true, that is running again without its bias, and all its
 * reads have just been checked: repeat the step. */
INTERNAL bool bias_excuses_conflict(tram_tx *tx);

#endif
