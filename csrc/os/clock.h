/* The monotonic clock, in nanoseconds. */
#ifndef TRAM_OS_CLOCK_H
#define TRAM_OS_CLOCK_H

#include "base.h"

#include <time.h>

typedef int64_t nanos_t;

#define NEVER INT64_MAX
#define NANOS_PER_SECOND 1000000000

INLINE nanos_t clock_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (nanos_t)now.tv_sec * NANOS_PER_SECOND + now.tv_nsec;
}

INLINE double clock_seconds(nanos_t time) { return (double)time / NANOS_PER_SECOND; }

/* Rounds up, so that nothing expires early. More than a century is NEVER. */
INLINE nanos_t clock_after(nanos_t start, double seconds) {
  if (seconds <= 0) return start;
  return seconds < 4e9 ? start + (nanos_t)(seconds * NANOS_PER_SECOND) + 1 : NEVER;
}

#endif
