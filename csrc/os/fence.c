#include "fence.h"

#ifdef __linux__
#include <sys/syscall.h>
#endif

INTERNAL_DEFINE bool fence_is_asymmetric;

#if defined(SYS_membarrier) && !defined(TRAM_PORTABLE_WAIT)

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* From <linux/membarrier.h>. */
enum { PRIVATE_EXPEDITED = 8, REGISTER_PRIVATE_EXPEDITED = 16 };

static _Atomic size_t fence_users;
static THREAD_LOCAL bool fence_has_first_user;

static bool fence_register(void) {
  return syscall(SYS_membarrier, REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
}

/* At load, because registering takes milliseconds once the process has several threads. */
static __attribute__((constructor)) void fence_open(void) {
  const char *setting = getenv("TRAM_MEMBARRIER");
  fence_is_asymmetric = !(setting && strcmp(setting, "0") == 0) && fence_register();
}

void fence_add_user(void) {
  if (atomic_fetch_add(&fence_users, 1)) return;
  fence_has_first_user = true;
  /* The program may have entered a sandbox since. */
  if (fence_is_asymmetric && !fence_register()) fence_is_asymmetric = false;
}

bool fence_try_others(void) {
  return fence_is_asymmetric && ((fence_has_first_user && atomic_load(&fence_users) == 1) ||
                                 syscall(SYS_membarrier, PRIVATE_EXPEDITED, 0, 0) == 0);
}

/* Nothing else would be sound in its place. A change of page protection interrupts no other
 * processor where translations are flushed by broadcast, and a thread may block any signal. */
void fence_others(void) {
  if (!fence_is_asymmetric || fence_try_others()) return;
  perror("tram: allow the membarrier system call, or start the program with TRAM_MEMBARRIER=0; it "
         "worked at first, but now fails");
  abort();
}

#else

void fence_add_user(void) {}
void fence_others(void) {}
bool fence_try_others(void) { return false; }

#endif
