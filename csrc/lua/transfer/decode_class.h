/* Finds a state's tables for the classes of a pack, and notes those that were built (see class.h).
 */
#ifndef TRAM_LUA_TRANSFER_DECODE_CLASS_H
#define TRAM_LUA_TRANSFER_DECODE_CLASS_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* A list on the stack. It has a table for each class, and after that whether it is to be filled. */
struct decode_classes {
  int list;
  bool are_all_known, are_to_stay;
};

/* Pushes it. */
INTERNAL struct decode_classes decode_find_classes(lua_State *L, struct box *pack);

/* Once the pack has been built. */
INTERNAL void decode_adopt_classes(lua_State *L, struct box *pack, struct decode_classes classes);

/* For a pack of one class: pushes that if the state has it, and returns whether it did. */
INTERNAL bool decode_push_known_class(lua_State *L, struct box *pack);

#endif
