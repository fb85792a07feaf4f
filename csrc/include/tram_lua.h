/* Tram for C code that has a lua_State: a host that embeds Lua, or a Lua module written in C.
 *
 * C threads and any number of Lua states, however they were made, may share Tram's objects, and the
 * states may close in any order. A word of C's is an integer in Lua. C can receive integers and
 * light userdata; anything else gives TRAM_ETYPE and stays where it was.
 *
 * Transactions nest across the two languages, but neither may jump over the other's frames:
 *
 * - A C function called from a Lua body is part of that transaction. Any Tram call that it makes,
 *   tram_atomic included, may return TRAM_EUNWIND: the transaction must rerun or sleep. The
 *   function must then clean up and return to Lua, with any results or an error.
 *
 * - A C body may call Lua, but only through lua_pcall. Tram's Lua calls are then part of its
 *   transaction, and fail the pcall if that must rerun or sleep; the body should just return. Calls
 *   of tram.h leave a C body by longjmp, so that Lua code must not reach one, not even from a __gc,
 *   unless it is inside a tram.atomic of its own.
 *
 * The functions below raise Lua errors, as Lua's own do. Besides what each says, they raise if the
 * library was built for another Lua, or is not the copy that the process's Lua states use.
 */
#ifndef TRAM_LUA_H
#define TRAM_LUA_H

#include "tram.h"

#ifdef __cplusplus
extern "C" {
#endif

#include <lauxlib.h>
#include <lua.h>

/* The module's loader, as `require` and luaL_requiref call it. */
TRAM_API int luaopen_tram(lua_State *L);

/* The loaders of the adapters, which opening the module puts in package.preload. */
TRAM_API int luaopen_tram_cqueues(lua_State *L);
TRAM_API int luaopen_tram_luv(lua_State *L);
TRAM_API int luaopen_tram_copas(lua_State *L);
TRAM_API int luaopen_tram_haproxy(lua_State *L);
TRAM_API int luaopen_tram_nginx(lua_State *L);
TRAM_API int luaopen_tram_tarantool(lua_State *L);

/* Lets `require "tram"` find the module in this library, without opening it yet. It is compiled
 * with the host, so that with the wrong Lua it is `require` that fails. */
static inline __attribute__((unused)) void tram_lua_preload(lua_State *L) {
#if LUA_VERSION_NUM >= 502
  luaL_getsubtable(L, LUA_REGISTRYINDEX, "_PRELOAD");
#else
  luaL_findtable(L, LUA_REGISTRYINDEX, "_PRELOAD", 1);
#endif
  lua_pushcfunction(L, luaopen_tram);
  lua_setfield(L, -2, "tram");
  lua_pop(L, 1);
}

/* Pushes a handle to one of Tram's objects, and raises if that is NULL. The handle has a reference
 * of its own. This opens the module if need be, but does not show it to scripts. */
TRAM_API void tram_lua_push(lua_State *L, void *object);

/* The object at `index` if it is of that kind, as tram.type names it ("queue" is a tram_queue, and
 * so on), and otherwise NULL. A `kind` of NULL accepts any. The object is borrowed for as long as
 * the handle is on the stack: tram_retain keeps it longer. */
TRAM_API void *tram_lua_test(lua_State *L, int index, const char *kind);

/* The same for a C function's argument: instead of NULL, it raises "queue expected, got ...". */
TRAM_API void *tram_lua_check(lua_State *L, int index, const char *kind);

/* Not for hosts to call: the states that hold LuaLanes' lindas find it by package.loadlib. */
TRAM_API int tram_lualanes_release(lua_State *L);

#ifdef __cplusplus
}
#endif

#endif
