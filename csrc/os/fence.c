#include "fence.h"

#ifdef __linux__
#include <sys/syscall.h>
#endif

INTERNAL_DEFINE bool fence_is_asymmetric;

#if defined(SYS_membarrier) && !defined(TRAM_PORTABLE_WAIT)

#include <stdio.h>
#include <unistd.h>

/* From <linux/membarrier.h>. */
enum { PRIVATE_EXPEDITED = 8, REGISTER_PRIVATE_EXPEDITED = 16 };

/* At load, because registering takes milliseconds once the process has several threads. */
static __attribute__((constructor)) void fence_register(void) {
  fence_is_asymmetric = syscall(SYS_membarrier, REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
}

void fence_others(void) {
  if (!fence_is_asymmetric || syscall(SYS_membarrier, PRIVATE_EXPEDITED, 0, 0) == 0) return;
  perror("tram: the membarrier system call worked at start-up, but now fails");
  abort();
}

#else

void fence_others(void) {}

#endif
