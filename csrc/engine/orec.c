#include "orec.h"

#include "../os/futex.h"
#include "../os/pages.h"

/* It starts above zero, so that memory which no commit has written is in the past. */
INTERNAL_DEFINE struct version_clock version_clock = {.now = CLOCK_STEP};

INTERNAL_DEFINE orec_t *orec_table;

/* A small page would fault when first read, and interrupt every processor when first written. */
void orec_table_init(void) {
  enum { SIZE = OREC_TABLE_SIZE * sizeof(orec_t), ALIGNMENT = SIZE < HUGE_PAGE ? SIZE : HUGE_PAGE };
  static orec_t room[OREC_TABLE_SIZE + ALIGNMENT / sizeof(orec_t)];
  if (orec_table) return;
  orec_table = room + -(uintptr_t)room % ALIGNMENT / sizeof(orec_t);
  pages_prefer_huge(orec_table, SIZE);
}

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
