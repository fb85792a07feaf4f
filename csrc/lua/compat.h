/* Lua's headers, and every difference between its versions. */
#ifndef TRAM_LUA_COMPAT_H
#define TRAM_LUA_COMPAT_H

#include "../os/base.h"

#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>

#if LUA_VERSION_NUM < 504
#error "Tram needs Lua 5.4"
#endif

/* Whether the caller runs inside a __gc metamethod. From Lua 5.4.4 on, lua_gc refuses there. */
INLINE bool compat_in_finalizer(lua_State *L) { return lua_gc(L, LUA_GCISRUNNING, 0) < 0; }

#endif
