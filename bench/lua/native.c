/* The module `bench_native`: a clock that every contender's lanes can load, and calls that have the
 * shape of Tram's but do nothing, to show what Lua itself charges for them. */
#include "../c/peak.h"

#include <lauxlib.h>
#include <lua.h>
#include <time.h>

#define EMPTY_VAR "bench_native.var"

static int now(lua_State *L) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  lua_pushnumber(L, (lua_Number)time.tv_sec + (lua_Number)time.tv_nsec * 1e-9);
  return 1;
}

static int pause_for(lua_State *L) {
  lua_Number seconds = luaL_checknumber(L, 1);
  struct timespec left = {.tv_sec = (time_t)seconds};
  left.tv_nsec = (long)((seconds - (lua_Number)left.tv_sec) * 1e9);
  while (nanosleep(&left, &left) != 0) continue;
  return 0;
}

static int peak(lua_State *L) {
  lua_pushnumber(L, bench_peak());
  return 1;
}

static int empty_atomic(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

static int empty_get(lua_State *L) {
  lua_pushinteger(L, 0);
  return 1;
}

static int empty_set(lua_State *L) {
  (void)L;
  return 0;
}

static int empty_var(lua_State *L) {
  lua_newuserdata(L, 1);
  luaL_setmetatable(L, EMPTY_VAR);
  return 1;
}

int luaopen_bench_native(lua_State *L) {
  static const luaL_Reg methods[] = {{"get", empty_get}, {"set", empty_set}, {NULL, NULL}};
  static const luaL_Reg functions[] = {{"now", now},
                                       {"pause", pause_for},
                                       {"peak", peak},
                                       {"empty_atomic", empty_atomic},
                                       {"empty_var", empty_var},
                                       {NULL, NULL}};
  luaL_newmetatable(L, EMPTY_VAR);
  luaL_newlib(L, methods);
  lua_setfield(L, -2, "__index");
  luaL_newlib(L, functions);
  return 1;
}
