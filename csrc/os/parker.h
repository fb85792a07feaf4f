/* Where one thread sleeps until another wakes it. */
#ifndef TRAM_OS_PARKER_H
#define TRAM_OS_PARKER_H

#include "futex.h"

/* It is one word, so that a waker's last touch of it is the one that lets the sleeper go on (and
 * perhaps free it). */
struct parker {
  _Atomic uint32_t bits;
};

enum {
  PARKER_WOKEN = 1,
  PARKER_INTERRUPTED = 2,
  PARKER_RETEST = 4,
  PARKER_DEADLOCKED = 8,
  PARKER_SIGINT = 32,  /* see sigint.h */
  PARKER_RECOUNT = 64, /* see tx/deadlock.h */
  PARKER_ASLEEP = 16   /* set in error, it costs a system call; clear in error, a lost wake-up */
};

INLINE uint32_t parker_signals(struct parker *parker) { return atomic_load(&parker->bits); }

/* Sets one of the bits other than PARKER_ASLEEP. It stays until the owner clears it. */
INLINE void parker_signal(struct parker *parker, uint32_t signal) {
  if (atomic_fetch_or(&parker->bits, signal) & PARKER_ASLEEP) futex_wake(&parker->bits);
}

INLINE void parker_clear(struct parker *parker, uint32_t signals) {
  atomic_fetch_and(&parker->bits, ~signals);
}

/* Sleeps until one of `signals` is set, the deadline has passed, or perhaps for less. */
INLINE void parker_wait(struct parker *parker, uint32_t signals, nanos_t deadline) {
  if (parker_signals(parker) & signals) return;
  uint32_t bits = atomic_fetch_or(&parker->bits, PARKER_ASLEEP) | PARKER_ASLEEP;
  if (!(bits & signals)) futex_wait(&parker->bits, bits, deadline);
  parker_clear(parker, PARKER_ASLEEP);
}

#endif
