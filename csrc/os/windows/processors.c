#include "../processors.h"

#include "../cpu.h"

#include <limits.h>

unsigned processors_quota(const char *groups, const char *mounts) {
  return (void)groups, (void)mounts, UINT_MAX;
}

unsigned processors_usable(void) {
  long count = cpu_count_now();
  return count > 1 ? (unsigned)count : 1;
}
