/* All that the htm engine asks of the processor. The tests' model of RTM takes the place of this
 * file, so whatever shared memory a hardware transaction touches goes through here. */
#ifndef TRAM_ENGINE_HARDWARE_H
#define TRAM_ENGINE_HARDWARE_H

#include "../os/rtm.h"
#include "attempt.h"

typedef void hardware_step(struct attempt *attempt, void *context);

#ifndef TRAM_RTM_MODEL

INLINE bool hardware_is_usable(void) { return rtm_is_usable(); }

/* Runs the step as one hardware transaction. RTM_STARTED if that committed, or else its status. */
INLINE unsigned hardware_run(struct attempt *attempt, hardware_step *step, void *context) {
  unsigned status = rtm_begin();
  if (status != RTM_STARTED) return status;
  step(attempt, context);
  rtm_end();
  return RTM_STARTED;
}

#define HARDWARE_ABORT RTM_ABORT

INLINE uint64_t hardware_load(const void *addr, unsigned size) { return memory_load(addr, size); }

INLINE void hardware_store(char *granule, uint64_t mask, uint64_t value) {
  granule_store(granule, mask, value);
}

/* For an orec that it has loaded. */
INLINE void hardware_set_orec(orec_t *orec, uint64_t word) {
  atomic_store_explicit(orec, word, memory_order_release);
}

#endif

#endif
