/* Short waits that keep the processor. */
#ifndef TRAM_OS_CPU_H
#define TRAM_OS_CPU_H

#include "clock.h"

#include <sched.h>

INLINE void cpu_relax(void) {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("isb");
#endif
}

/* Returns the time, which is not before `until`. Touches no shared memory. */
INLINE nanos_t cpu_idle_until(nanos_t until) {
  nanos_t now;
  do cpu_relax();
  while ((now = clock_now()) < until);
  return now;
}

/* One step of waiting for another thread to finish a few instructions that cannot block. If that
 * takes long, the other thread was preempted and needs the processor. `steps` starts at 0. */
INLINE void cpu_wait_step(unsigned *steps) {
  if (*steps < 128) {
    ++*steps;
    cpu_relax();
  } else {
    sched_yield();
  }
}

/* Asks for a line that is about to be written, so that several misses overlap. */
INLINE void cpu_prefetch_for_write(const void *addr) {
#if defined(__x86_64__)
  __asm__("prefetchw %0" : : "m"(*(const char *)addr));
#else
  __builtin_prefetch(addr, 1);
#endif
}

/* How many processors the process may use; at least 1. */
INTERNAL unsigned cpu_count(void);

/* The same, asked afresh; less than 1 if the system does not say. */
INTERNAL long cpu_count_now(void);

#endif
