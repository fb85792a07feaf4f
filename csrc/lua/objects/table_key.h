/* Lua values as the keys of shared tables. */
#ifndef TRAM_LUA_OBJECTS_TABLE_KEY_H
#define TRAM_LUA_OBJECTS_TABLE_KEY_H

#include "../../data/table.h"
#include "../transfer/handle.h"

/* Whether the value at `index` is an integer that needs no box; if so, gives it. */
INLINE bool ltable_small_integer(lua_State *L, int index, value_t *value) {
  if (!lua_isinteger(L, index)) return false;
  int64_t number = lua_tointeger(L, index);
  return likely(value_fits_integer(number)) && (*value = value_of_integer(number), true);
}

INTERNAL bool ltable_other_key(lua_State *L, int index, struct key *key);

/* False if the value at `index` cannot be a key. The key is good while that is on the stack. */
INLINE bool ltable_key(lua_State *L, int index, struct key *key) {
  if (lua_type(L, index) == LUA_TSTRING) {
    size_t size;
    const char *bytes = lua_tolstring(L, index, &size);
    return key_set_string(key, bytes, size), true;
  }
  key->bytes = NULL;
  return ltable_small_integer(L, index, &key->word) || ltable_other_key(L, index, key);
}

/* Pushes why the value at `index` cannot be a key. */
INTERNAL const char *ltable_push_bad_key(lua_State *L, int index);

#endif
