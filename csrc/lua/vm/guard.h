/* Userdata that give something back when they are closed or collected. */
#ifndef TRAM_LUA_VM_GUARD_H
#define TRAM_LUA_VM_GUARD_H

#include "compat.h"

/* Pushes one of `size` bytes, all zero. `release` is its __gc and its __close. */
INTERNAL void *guard_new(lua_State *L, size_t size, lua_CFunction release);

#endif
