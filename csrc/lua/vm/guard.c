#include "guard.h"

#include "../../tx/autonomous.h"

#include <string.h>

/* A guard's __gc and __close, whose upvalue is its release. That may commit, which nothing must do
 * beside an irrevocable attempt. So then the guard goes to a new one, to wait for a later cycle. */
static int guard_release(lua_State *L) {
  lua_settop(L, 1);
  if (lua_rawlen(L, 1) == 0 && lua_getuservalue(L, 1) == LUA_TTABLE) {
    lua_rawgeti(L, 2, 1);
    lua_replace(L, 1);
    lua_settop(L, 1);
  }
  lua_CFunction release = lua_tocfunction(L, lua_upvalueindex(1));
  if (!tx_thread_is_irrevocable()) return release(L);
  guard_new(L, 0, release);
  lua_createtable(L, 1, 0);
  lua_pushvalue(L, 1);
  lua_rawseti(L, -2, 1);
  lua_setuservalue(L, -2);
  return 0;
}

void *guard_new(lua_State *L, size_t size, lua_CFunction release) {
  void *guard = memset(lua_newuserdata(L, size), 0, size);
  const void *key = (const void *)(uintptr_t)release;
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_createtable(L, 0, 2);
    lua_pushcfunction(L, release);
    lua_pushcclosure(L, guard_release, 1);
    lua_pushvalue(L, -1);
    lua_setfield(L, -3, "__gc");
    lua_setfield(L, -2, "__close");
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, key);
  }
  lua_setmetatable(L, -2);
  return guard;
}
