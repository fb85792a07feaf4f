/* The shared libraries that a Lua state has loaded, known by some of their code. */
#ifndef TRAM_OS_LIBRARY_H
#define TRAM_OS_LIBRARY_H

#include "base.h"

/* Keeps the one that has `code` loaded for good, and returns its handle; or NULL. */
INTERNAL void *library_pin(const void *code);

/* A symbol of that library's, which is then pinned, or else of the program's; or NULL. */
INTERNAL void *library_find(const void *code, const char *name);

#endif
