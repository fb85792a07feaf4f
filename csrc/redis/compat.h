/* The few calls of Lua's that the rock needs, and that differ between its versions. */
#ifndef TRAM_REDIS_COMPAT_H
#define TRAM_REDIS_COMPAT_H

#include "../os/base.h"

#include <lauxlib.h>
#include <lua.h>
#include <math.h>

#if LUA_VERSION_NUM < 503
#define lua_rawlen lua_objlen

/* Where every number is a double, the whole ones are integers, as in the binding. */
INLINE bool compat_to_integer(lua_State *L, int index, int64_t *integer) {
  double number = lua_tonumber(L, index);
  if (!(fabs(number) <= 0x1p53)) return false;
  *integer = (int64_t)number;
  return (double)*integer == number && (number != 0 || !signbit(number));
}

INLINE void compat_push_integer(lua_State *L, int64_t integer) {
  lua_pushnumber(L, (lua_Number)integer);
}
#else
INLINE bool compat_to_integer(lua_State *L, int index, int64_t *integer) {
  *integer = lua_tointeger(L, index);
  return lua_isinteger(L, index);
}

INLINE void compat_push_integer(lua_State *L, int64_t integer) {
  lua_pushinteger(L, (lua_Integer)integer);
}
#endif

/* Pushes a userdata that is all zero. `close` is its __gc, and a method beside the others. */
INLINE void *compat_new_object(lua_State *L, size_t size, const char *kind, lua_CFunction close,
                               const luaL_Reg *methods) {
  if (luaL_newmetatable(L, kind)) {
    lua_pushcfunction(L, close);
    lua_setfield(L, -2, "__gc");
    lua_pushcfunction(L, close);
    lua_setfield(L, -2, "close");
    if (methods) luaL_setfuncs(L, methods, 0);
    lua_pushvalue(L, -1);
    lua_setfield(L, -2, "__index");
  }
  void *object = __builtin_memset(lua_newuserdata(L, size), 0, size);
  lua_insert(L, -2);
  lua_setmetatable(L, -2);
  return object;
}

#endif
