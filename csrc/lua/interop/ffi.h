/* The hottest methods, as plain C functions that LuaJIT's compiled code calls through its FFI.
 *
 * Each handles numbers and nothing else, and never changes the Lua state, raises or sleeps. When it
 * cannot do all that the ordinary method would, it does nothing and says so, and
 * ffi.lua calls that. So the two behave alike. */
#ifndef TRAM_LUA_INTEROP_FFI_H
#define TRAM_LUA_INTEROP_FFI_H

#include "../vm/compat.h"

/* Puts them in place, where there is a compiler to gain from them and TRAM_FFI is not 0. Sets
 * `uses_ffi` in the module on top of the stack. */
INTERNAL void ffi_open(lua_State *L);

#endif
