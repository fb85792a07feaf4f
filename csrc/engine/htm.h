/* The htm engine: a hybrid of Intel's RTM and the lazy engine, which meet in the orecs.
 *
 * A hardware transaction gives up on an orec that is locked, and gives each that it writes its next
 * version. To a software attempt it is a commit that took no time.
 *
 * Waking a sleeper takes system calls. So where an orec has OREC_WATCHED, the hardware transaction
 * commits it locked, and the rest is a software commit's: announce, then unlock. */
#ifndef TRAM_ENGINE_HTM_H
#define TRAM_ENGINE_HTM_H

#include "engine.h"

/* The engine for this processor: without hardware, the lazy one under another name. */
INTERNAL const struct engine *htm_engine(void);

/* Runs a whole body in hardware, for an attempt that has done nothing yet. True if it returned 0
 * and committed; otherwise nothing has happened. */
INTERNAL bool htm_run_body(struct attempt *attempt, tram_body *body, tram_tx *tx, void *arg,
                           struct commit_listener *listener);

INTERNAL NORETURN void htm_restart_in_software(void);

/* Call before anything that may make a system call, or that needs the logs. */
INLINE void htm_require_software(const struct attempt *attempt) {
  if (unlikely(attempt->in_hardware)) htm_restart_in_software();
}

#endif
