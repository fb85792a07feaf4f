/* Sleeping on a word of memory: Linux's futex, or the same thing made of condition variables. */
#ifndef TRAM_OS_FUTEX_H
#define TRAM_OS_FUTEX_H

#include "clock.h"

/* Sleeps if the word holds `expected`, until a wake or the deadline. It may return early, as it
 * does on Linux when a signal handler has run. */
INTERNAL void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanos_t deadline);

/* Linux restarts an endless wait after a signal if the handler asks for that, but never a timed
 * one. */
INLINE nanos_t deadline_for_signals(nanos_t deadline) {
  return deadline == NEVER ? NEVER - 1 : deadline;
}

/* Wakes all who sleep on the word. Uses only its address, so the word may be gone by now. */
INTERNAL void futex_wake(_Atomic uint32_t *word);

#endif
