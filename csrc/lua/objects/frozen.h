/* tram.freeze, and reading a frozen table. */
#ifndef TRAM_LUA_OBJECTS_FROZEN_H
#define TRAM_LUA_OBJECTS_FROZEN_H

#include "../../data/frozen.h"
#include "../transfer/handle.h"

/* Adds to the module on top of the stack. */
INTERNAL void lfrozen_open(lua_State *L);

/* The frozen table at `index`, or NULL. It is good until Lua next allocates, which may finalize a
 * handle that was brought back from the dead. */
INLINE struct frozen *lfrozen_test(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  return handle && handle->object && handle->object->type == &frozen_type
             ? (struct frozen *)handle->object
             : NULL;
}

/* transfer_push, for a value that is borrowed from a frozen table. */
INTERNAL void lfrozen_push(lua_State *L, value_t value);

/* Pushes what the frozen table at index 1 has under the key at 2. */
INTERNAL void lfrozen_push_field(lua_State *L);

/* C functions. The first raises. The others are for table.lua, which says what they return. */
INTERNAL int lfrozen_refuse_change(lua_State *L);
INTERNAL int lfrozen_freeze(lua_State *L);
INTERNAL int lfrozen_pair(lua_State *L);

#endif
