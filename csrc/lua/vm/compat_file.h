/* The stream inside one of the io library's files, which each Lua keeps in its own way. */
#ifndef TRAM_LUA_VM_COMPAT_FILE_H
#define TRAM_LUA_VM_COMPAT_FILE_H

#include "compat.h"

#include <stdio.h>

/* All zero is a closed one. */
struct compat_file {
  FILE *stream;
  lua_CFunction close; /* not on LuaJIT */
  uint32_t kind;       /* only there */
};

/* Swaps `file` with what the file at `index` has. */
INTERNAL void compat_exchange_file(lua_State *L, int index, struct compat_file *file);

/* What io.popen would make of the result of popen. */
INTERNAL struct compat_file compat_file_of_pipe(FILE *stream);

/* From any thread. For io.popen's, it waits for the program. */
INTERNAL void compat_close_file(struct compat_file file);

#endif
