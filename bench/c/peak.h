#ifndef BENCH_PEAK_H
#define BENCH_PEAK_H

#include <sys/resource.h>

/* The most bytes that the process has had resident. */
static inline double bench_peak(void) {
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
#ifdef __APPLE__
  return (double)usage.ru_maxrss;
#else
  return (double)usage.ru_maxrss * 1024;
#endif
}

#endif
