/* LuaJIT's 64-bit integers, which are cdata, and cross as values. Its C API knows nothing of them,
 * so this asks the FFI. On other Luas there are none. */
#ifndef TRAM_LUA_TRANSFER_CDATA_H
#define TRAM_LUA_TRANSFER_CDATA_H

#include "../vm/compat.h"

enum cdata_type { CDATA_OTHER, CDATA_INT64, CDATA_UINT64 };

/* Until this has been called, every cdata is CDATA_OTHER. Returns whether it is the first call. */
INTERNAL bool cdata_prepare(lua_State *L);

/* For a cdata at an absolute index. It makes no Lua object, but may raise. */
INTERNAL enum cdata_type cdata_read(lua_State *L, int index, uint64_t *bits);

INTERNAL void cdata_push(lua_State *L, enum cdata_type type, uint64_t bits);

#endif
