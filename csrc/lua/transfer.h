/* Copies Lua values into shared values, and back into any Lua state of the process. */
#ifndef TRAM_LUA_TRANSFER_H
#define TRAM_LUA_TRANSFER_H

#include "../data/value.h"
#include "compat.h"

/* Sets up what transfer needs in this state. Called once, when the module opens. */
INTERNAL void transfer_open(lua_State *L);

/* ---- Sending. These run no Lua code except finalizers, and leave the stack as it was. They raise,
 * leaking nothing, for a value that cannot cross and when out of memory. The caller owns the
 * result, so it must not raise until it has stored or released that. ---- */

/* The value at `index`. A refusal starts with `noun` and `number`, as in "argument 2: .conn.sock is
 * a userdata", or with `noun` alone if `number` is 0. */
INTERNAL value_t transfer_encode(lua_State *L, int index, const char *noun, int number);

/* The `count` values from the absolute index `first`, nils too, as one pack: a table that two of
 * them share arrives shared. A refusal numbers them from `number`. */
INTERNAL value_t transfer_encode_list(lua_State *L, int first, int count, const char *noun,
                                      int number);

/* ---- Receiving. The caller keeps the value alive meanwhile. These may call `require`, and raise
 * if that fails or memory runs out. ---- */

INTERNAL void transfer_push(lua_State *L, value_t value);

/* Pushes what transfer_encode_list packed, making room on the stack, and returns how many. */
INTERNAL int transfer_push_list(lua_State *L, value_t list);

/* Pushes the value if that needs no allocation, and so cannot raise. */
INLINE bool transfer_push_simple(lua_State *L, value_t value) {
  switch (value_kind(value)) {
  case KIND_INTEGER:
    lua_pushinteger(L, (lua_Integer)value_integer(value));
    return true;
  case KIND_FLOAT:
    lua_pushnumber(L, (lua_Number)value_float(value));
    return true;
  case KIND_BOOLEAN:
    lua_pushboolean(L, value == VALUE_TRUE);
    return true;
  case KIND_NIL:
    lua_pushnil(L);
    return true;
  default:
    return false;
  }
}

#endif
