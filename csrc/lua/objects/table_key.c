#include "table_key.h"

NOINLINE bool ltable_other_key(lua_State *L, int index, struct key *key) {
  switch (lua_type(L, index)) {
  case LUA_TNUMBER:
    if (lua_isinteger(L, index)) return key_set_integer(key, lua_tointeger(L, index)), true;
    return !isnan(lua_tonumber(L, index)) && (key_set_float(key, lua_tonumber(L, index)), true);
  case LUA_TBOOLEAN:
    return key_set_word(key, lua_toboolean(L, index) ? VALUE_TRUE : VALUE_FALSE), true;
  case LUA_TLIGHTUSERDATA:
    return key_set_pointer(key, lua_touserdata(L, index)), true;
  default: {
    const struct handle *handle = handle_test(L, index);
    return handle && handle->object && (key_set_word(key, value_of_shared(handle->object)), true);
  }
  }
}

const char *ltable_push_bad_key(lua_State *L, int index) {
  if (lua_isnil(L, index)) return lua_pushstring(L, "index is nil");
  if (lua_type(L, index) == LUA_TNUMBER) return lua_pushstring(L, "index is NaN");
  if (handle_test(L, index))
    return lua_pushstring(L, "index is a Tram object whose handle was finalized");
  return lua_pushfstring(L,
                         "a %s cannot be the key of a shared table, since a copy is another key; "
                         "use a string, a number or a Tram object",
                         luaL_typename(L, index));
}
