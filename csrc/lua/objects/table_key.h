/* Lua values as the keys of shared tables. */
#ifndef TRAM_LUA_OBJECTS_TABLE_KEY_H
#define TRAM_LUA_OBJECTS_TABLE_KEY_H

#include "../../data/table.h"
#include "../transfer/handle.h"

/* False if the value at `index` cannot be a key. The key is good while that is on the stack. */
INLINE bool ltable_key(lua_State *L, int index, struct key *key) {
  size_t size;
  switch (lua_type(L, index)) {
  case LUA_TSTRING: {
    const char *bytes = lua_tolstring(L, index, &size);
    key_set_string(key, bytes, size);
    return true;
  }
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

/* Pushes why the value at `index` cannot be a key. */
INTERNAL const char *ltable_push_bad_key(lua_State *L, int index);

#endif
