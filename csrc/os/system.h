/* What differs between systems, and is needed outside os/. base.h includes it, or else
 * windows/system.h, which has the same names. */
#ifndef TRAM_OS_SYSTEM_H
#define TRAM_OS_SYSTEM_H

#include "base.h"

/* Memory that starts a cache line. The size is a multiple of CACHE_LINE. Not for `free`. */
INLINE void *lines_alloc(size_t size) { return aligned_alloc(CACHE_LINE, size); }
INLINE void lines_free(void *block) { free(block); }

/* For a name that other object files may use, and other modules not. */
#define HIDDEN __attribute__((visibility("hidden")))

/* Assembly that begins such a constant. */
#ifdef __APPLE__
#define ASM_HIDDEN_CONSTANT(name) ".const\n.private_extern " name "\n.globl " name "\n" name ":"
#else
#define ASM_HIDDEN_CONSTANT(name) ".section .rodata\n.hidden " name "\n.globl " name "\n" name ":"
#endif

#define PRINTF_FORMAT printf
#define NULL_DEVICE "/dev/null"

/* fopen's mode for reading a file that programs which are started do not inherit. */
#define READ_PRIVATELY "re"

/* Whether system and popen differ from those of commands.h. */
#define COMMANDS_NEED_CARE true

/* Whether a connection can move from one of libuv's loops to another. */
#define CONNECTIONS_CHANGE_LOOPS true

#endif
