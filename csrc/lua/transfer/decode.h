/* Turns shared values into Lua values, in any state of the process. The caller keeps the value
 * alive meanwhile. These may call `require`, and raise if that fails or memory runs out. */
#ifndef TRAM_LUA_TRANSFER_DECODE_H
#define TRAM_LUA_TRANSFER_DECODE_H

#include "../../data/value.h"
#include "../vm/compat.h"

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
