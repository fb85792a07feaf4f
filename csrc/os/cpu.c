#include "cpu.h"

#include <unistd.h>

long cpu_count_now(void) {
#ifdef __linux__
  /* The main thread's set: the caller may be one of several threads pinned to a core each. */
  cpu_set_t allowed;
  if (sched_getaffinity(getpid(), sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return sysconf(_SC_NPROCESSORS_ONLN);
}

unsigned cpu_count(void) {
  static _Atomic unsigned known;
  unsigned count = atomic_load_explicit(&known, memory_order_relaxed);
  if (count) return count;
  long found = cpu_count_now();
  count = found > 1 ? (unsigned)found : 1;
  atomic_store_explicit(&known, count, memory_order_relaxed);
  return count;
}
