/* What ../system.h describes, for Windows 8 and later. */
#ifndef TRAM_OS_WINDOWS_SYSTEM_H
#define TRAM_OS_WINDOWS_SYSTEM_H

#include "posix.h"

INLINE void *lines_alloc(size_t size) { return _aligned_malloc(size, CACHE_LINE); }
INLINE void lines_free(void *block) { _aligned_free(block); }

/* A DLL exports only what it names. */
#define HIDDEN
#define ASM_HIDDEN_CONSTANT(name) ".section .rdata,\"dr\"\n.globl " name "\n" name ":"

#define PRINTF_FORMAT __MINGW_PRINTF_FORMAT
#define NULL_DEVICE "NUL"
#define READ_PRIVATELY "rN"
#define COMMANDS_NEED_CARE false

/* A socket belongs to its first completion port for good. */
#define CONNECTIONS_CHANGE_LOOPS false

#endif
