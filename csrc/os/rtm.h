/* Intel's Restricted Transactional Memory. The instructions are written out, so that the build
 * needs no flag; none may run unless rtm_is_usable. */
#ifndef TRAM_OS_RTM_H
#define TRAM_OS_RTM_H

#include "base.h"

#define RTM_STARTED (~0U)

/* The bits of an abort's status. An interrupt, a fault or a system call sets none. */
enum { RTM_EXPLICIT = 1, RTM_MAY_RETRY = 2, RTM_CONFLICT = 4, RTM_CAPACITY = 8 };

/* Above those goes the code that was given to RTM_ABORT. */
enum { RTM_CODE_SHIFT = 24 };

#if defined(__x86_64__)

/* RTM_STARTED; and after an abort, with everything since undone, it returns again with a status. */
INLINE unsigned rtm_begin(void) {
  unsigned status = RTM_STARTED;
  __asm__ volatile("xbegin 1f\n1:" : "+a"(status) : : "memory");
  return status;
}

INLINE void rtm_end(void) { __asm__ volatile("xend" : : : "memory"); }

/* Only in a transaction. The code is a constant below 256. */
#define RTM_ABORT(code)                                                                            \
  do {                                                                                             \
    __asm__ volatile("xabort %0" : : "i"(code) : "memory");                                        \
    __builtin_trap();                                                                              \
  } while (0)

#else

INLINE unsigned rtm_begin(void) { return 0; }
INLINE void rtm_end(void) {}
#define RTM_ABORT(code) __builtin_trap()

#endif

/* Whether the Intel processor with this signature (EAX of CPUID's leaf 1) is a Haswell whose
 * transactions can misbehave. It may report RTM all the same, unless its microcode is recent. */
INLINE bool rtm_is_broken_on(uint32_t signature) {
  enum { DESKTOP = 0x3c, SERVER = 0x3f, LOW_POWER = 0x45, IRIS_PRO = 0x46, MENDED_SERVER = 4 };
  uint32_t stepping = signature & 15, family = signature >> 8 & 15;
  uint32_t model = (signature >> 16 & 15) << 4 | (signature >> 4 & 15);
  if (family != 6) return false;
  if (model == SERVER) return stepping < MENDED_SERVER;
  return model == DESKTOP || model == LOW_POWER || model == IRIS_PRO;
}

/* Whether this processor has RTM, and commits with it. TRAM_RTM=force says so unasked. */
INTERNAL bool rtm_is_usable(void);

#endif
