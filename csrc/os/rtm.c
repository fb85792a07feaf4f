#include "rtm.h"

#if defined(__x86_64__)

#include <cpuid.h>
#include <string.h>

static bool rtm_is_advertised(void) {
  enum { EBX_RTM = 1 << 11, EDX_RTM_ALWAYS_ABORT = 1 << 11 };
  unsigned eax, ebx, ecx, edx;
  return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & EBX_RTM) &&
         !(edx & EDX_RTM_ALWAYS_ABORT);
}

static bool rtm_is_broken(void) {
  unsigned eax, ebx, ecx, edx;
  return __get_cpuid(0, &eax, &ebx, &ecx, &edx) && ebx == signature_INTEL_ebx &&
         __get_cpuid(1, &eax, &ebx, &ecx, &edx) && rtm_is_broken_on(eax);
}

/* Microcode and hypervisors can make every transaction abort, and not say so. */
static bool rtm_ever_commits(void) {
  for (int tries = 0; tries < 100; tries++) {
    if (rtm_begin() != RTM_STARTED) continue;
    rtm_end();
    return true;
  }
  return false;
}

bool rtm_is_usable(void) {
  static _Atomic int verdict; /* 0 until known */
  if (!atomic_load(&verdict)) {
    const char *setting = getenv("TRAM_RTM");
    bool is_usable = (setting && strcmp(setting, "force") == 0) ||
                     (rtm_is_advertised() && !rtm_is_broken() && rtm_ever_commits());
    atomic_compare_exchange_strong(&verdict, &(int){0}, is_usable ? 1 : -1);
  }
  return atomic_load(&verdict) > 0;
}

#else

bool rtm_is_usable(void) { return false; }

#endif
