/* What every file needs from the compiler. Include it, or a header of ours, before any system
 * header: it selects the system interfaces. */
#ifndef TRAM_OS_BASE_H
#define TRAM_OS_BASE_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

/* As few of windows.h's names as will do, since every file sees them. */
#ifdef _WIN32
#if _WIN32_WINNT < 0x0602
#undef _WIN32_WINNT
#define _WIN32_WINNT 0x0602
#endif
#undef WIN32_LEAN_AND_MEAN
#define WIN32_LEAN_AND_MEAN
#undef NOGDI
#define NOGDI
#undef NOUSER
#define NOUSER
#endif

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

/* The product is built as one translation unit (csrc/libtram.c, csrc/module.c), in which all that
 * is not public is static: calls across layers inline, and no internal name reaches the linker.
 * Each file also compiles alone, for the checks. INTERNAL goes on a function's prototype; a
 * variable is declared with INTERNAL_EXTERN and defined with INTERNAL_DEFINE. */
#ifdef TRAM_ONE_UNIT
#define INTERNAL static __attribute__((unused))
#define INTERNAL_EXTERN static
#define INTERNAL_DEFINE static
#else
#define INTERNAL
#define INTERNAL_EXTERN extern
#define INTERNAL_DEFINE
#endif

/* Otherwise glibc allocates a loaded module's thread-locals on first use, and aborts if it cannot.
 */
#ifdef __GLIBC__
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#else
#define THREAD_LOCAL _Thread_local
#endif

/* Not for a function that is called through a pointer at some depth: gcc -Og would refuse that. */
#define INLINE static inline __attribute__((always_inline, unused))
#define NOINLINE __attribute__((noinline))
#define COLD __attribute__((cold, noinline))
#define NORETURN __attribute__((noreturn))
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* The struct of `type` whose `member` is at `pointer`. */
#define CONTAINER_OF(pointer, type, member)                                                        \
  ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Data that different threads write is kept this far apart: two lines, which are fetched in pairs.
 */
#define CACHE_LINE 128

#ifdef _WIN32
#include "windows/system.h"
#else
#include "system.h"
#endif

#endif
