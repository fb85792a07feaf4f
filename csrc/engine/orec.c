#include "orec.h"

#include "../os/futex.h"

/* It starts above zero, so that memory which no commit has written is in the past. */
INTERNAL_DEFINE struct version_clock version_clock = {.now = CLOCK_STEP};

INTERNAL_DEFINE _Alignas(CACHE_LINE) orec_t orec_table[OREC_TABLE_SIZE];

NOINLINE void orec_wait_step(unsigned *steps) {
  enum { SPINS = 128, YIELDS = 128, FIRST_SLEEP = 16000 /* nanoseconds */, DOUBLINGS = 6 };
  static _Atomic uint32_t unchanging;
  if (*steps < SPINS)
    cpu_relax();
  else if (*steps < SPINS + YIELDS)
    sched_yield();
  else
    futex_wait(&unchanging, 0, clock_now() + (FIRST_SLEEP << (*steps - SPINS - YIELDS)));
  if (*steps < SPINS + YIELDS + DOUBLINGS) ++*steps;
}
