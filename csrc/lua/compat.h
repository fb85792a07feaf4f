/* Lua's headers, and every difference between its versions. */
#ifndef TRAM_LUA_COMPAT_H
#define TRAM_LUA_COMPAT_H

#include "../os/base.h"

/* libtram refers to Lua weakly, so that a program which has no Lua can link it. */
#ifdef TRAM_WEAK_LUA
#include <luaconf.h>
#undef LUA_API
#undef LUALIB_API
#undef LUAMOD_API
#define LUA_API extern __attribute__((weak))
#define LUALIB_API LUA_API
#define LUAMOD_API LUA_API
#endif

#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>

#if LUA_VERSION_NUM < 504
#error "Tram needs Lua 5.4"
#endif

#ifdef TRAM_WEAK_LUA
#define COMPAT_HAS(function) ((function) != NULL)
#else
#define COMPAT_HAS(function) true
#endif

/* This one function is the same in every Lua. */
INLINE bool compat_can_raise(void) { return COMPAT_HAS(luaL_error); }

/* A function of Lua's that is not linked, or NULL. A weak reference pulls nothing out of a static
 * library, so this tries one that only our version has, and one from each file that a host might
 * not need. The rest of Lua comes with those. */
static inline __attribute__((unused)) const char *compat_lacks(void) {
  if (!COMPAT_HAS(lua_newuserdatauv)) return "lua_newuserdatauv";
  if (!COMPAT_HAS(luaL_openlibs)) return "luaL_openlibs";
  if (!COMPAT_HAS(luaL_checkversion_)) return "luaL_checkversion_";
  return NULL;
}

/* Whether the caller runs inside a __gc metamethod. From Lua 5.4.4 on, lua_gc refuses there. */
INLINE bool compat_in_finalizer(lua_State *L) { return lua_gc(L, LUA_GCISRUNNING, 0) < 0; }

#endif
