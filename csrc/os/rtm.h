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

/* Whether this processor has RTM, and commits with it. TRAM_RTM=force says so unasked. */
INTERNAL bool rtm_is_usable(void);

#endif
