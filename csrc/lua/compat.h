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

#define COMPAT_HAS_CLOSE true

static inline __attribute__((unused)) int compat_open_libraries(lua_State *L) {
  luaopen_coroutine(L);
  luaopen_base(L);
  lua_insert(L, -2);
  lua_setfield(L, -2, LUA_COLIBNAME);
  return 1;
}

/* Pushes a new table with the base library and `coroutine`, whatever the state's own globals are.
 */
INLINE void compat_push_libraries(lua_State *L) {
  lua_pushglobaltable(L);
  lua_pushcfunction(L, compat_open_libraries);
  lua_createtable(L, 0, 32);
  lua_rawseti(L, LUA_REGISTRYINDEX, LUA_RIDX_GLOBALS);
  int status = lua_pcall(L, 0, 1, 0);
  lua_insert(L, -2);
  lua_rawseti(L, LUA_REGISTRYINDEX, LUA_RIDX_GLOBALS);
  if (status != LUA_OK) lua_error(L);
}

/* Pops a table, which becomes the globals of the chunk below it. */
INLINE void compat_set_environment(lua_State *L) { lua_setupvalue(L, -2, 1); }

/* On return, `*results` values are on top of the coroutine's stack. */
INLINE int compat_resume(lua_State *co, lua_State *from, int arguments, int *results) {
  return lua_resume(co, from, arguments, results);
}

/* Closes the variables of a coroutine whose error is on top of L's stack, where a later error takes
 * its place. Returns the status. */
INLINE int compat_close_failed_thread(lua_State *L, lua_State *co) {
  int status = lua_resetthread(co);
  lua_pop(L, 1);
  lua_xmove(co, L, 1);
  return status;
}

INLINE lua_State *compat_main_thread(lua_State *L) {
  lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
  lua_State *main_thread = lua_tothread(L, -1);
  lua_pop(L, 1);
  return main_thread;
}

INLINE bool compat_is_vararg(lua_State *L, lua_Debug *frame) {
  return lua_getinfo(L, "Su", frame) && frame->isvararg && frame->what[0] != 'C';
}

/* Whether the caller runs inside a __gc metamethod. From Lua 5.4.4 on, lua_gc refuses there. */
INLINE bool compat_in_finalizer(lua_State *L) { return lua_gc(L, LUA_GCISRUNNING, 0) < 0; }

#endif
