#include "arguments.h"

#include "state.h"

#include <string.h>

void check_callable(lua_State *L, int index) {
  if (likely(lua_type(L, index) == LUA_TFUNCTION)) return;
  if (lua_isnone(L, index) || state_of(L)->hooks.is_bare_table(L, index) ||
      !luaL_getmetafield(L, index, "__call"))
    luaL_checktype(L, index, LUA_TFUNCTION);
  lua_pop(L, 1);
}

uint64_t check_count(lua_State *L, int index, int least, const char *what) {
  lua_Integer count = luaL_checkinteger(L, index);
  if (count < least)
    luaL_argerror(L, index, lua_pushfstring(L, "%s must be at least %d", what, least));
  return (uint64_t)count;
}

double check_seconds(lua_State *L, int index) {
  double seconds = (double)luaL_checknumber(L, index);
  luaL_argcheck(L, !isnan(seconds), index, "the time is NaN");
  return seconds;
}

void check_options(lua_State *L, int index, const char *const *known) {
  if (lua_isnoneornil(L, index)) return;
  luaL_checktype(L, index, LUA_TTABLE);
  for (lua_pushnil(L); lua_next(L, index); lua_pop(L, 1)) {
    const char *key = lua_type(L, -2) == LUA_TSTRING ? lua_tostring(L, -2) : "";
    const char *const *name = known;
    while (*name && strcmp(*name, key) != 0) name++;
    if (*name) continue;
    lua_pushfstring(L, "unknown option '%s'; the options are", luaL_tolstring(L, -2, NULL));
    for (name = known; *name; name++)
      lua_pushfstring(L, "%s '%s'", name == known ? "" : ",", *name);
    lua_concat(L, (int)(name - known) + 1);
    luaL_argerror(L, index, lua_tostring(L, -1));
  }
}

bool check_option(lua_State *L, int index, const char *name, int type) {
  if (!index || !lua_istable(L, index)) {
    lua_pushnil(L);
    return false;
  }
  lua_pushstring(L, name);
  int found = lua_rawget(L, index);
  if (found != LUA_TNIL && found != type)
    luaL_argerror(L, index,
                  lua_pushfstring(L, "option '%s' must be a %s, not a %s", name,
                                  lua_typename(L, type), lua_typename(L, found)));
  return found != LUA_TNIL;
}

bool check_count_option(lua_State *L, int index, const char *name) {
  if (!check_option(L, index, name, LUA_TNUMBER)) return false;
  lua_Integer count = lua_tointeger(L, -1);
  if (count < 1 || (lua_Number)count != lua_tonumber(L, -1))
    luaL_argerror(L, index,
                  lua_pushfstring(L, "option '%s' must be an integer of at least 1", name));
  return true;
}
