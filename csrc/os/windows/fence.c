#include "../fence.h"

#include <string.h>

INTERNAL_DEFINE bool fence_is_asymmetric;

static _Atomic size_t fence_users;
static THREAD_LOCAL bool fence_has_first_user;

/* Wine has FlushProcessWriteBuffers, but at least in Wine 8 that does nothing. */
static __attribute__((constructor)) void fence_open(void) {
  const char *setting = getenv("TRAM_MEMBARRIER");
  fence_is_asymmetric = !(setting && strcmp(setting, "0") == 0) &&
                        !GetProcAddress(GetModuleHandleA("ntdll"), "wine_get_version");
}

void fence_add_user(void) {
  if (!atomic_fetch_add(&fence_users, 1)) fence_has_first_user = true;
}

bool fence_try_others(void) {
  if (fence_is_asymmetric && !(fence_has_first_user && atomic_load(&fence_users) == 1))
    FlushProcessWriteBuffers();
  return fence_is_asymmetric;
}

void fence_others(void) { fence_try_others(); }
