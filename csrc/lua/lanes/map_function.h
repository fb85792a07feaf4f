/* A worker has one copy of a map's function for all its items. These keep that from showing, as far
 * as is cheap. Indexes are absolute, and all of them may raise. */
#ifndef TRAM_LUA_LANES_MAP_FUNCTION_H
#define TRAM_LUA_LANES_MAP_FUNCTION_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* Pushes the set of the tables, functions and variables that are copied with the value at `index`.
 */
INTERNAL void map_function_push_parts(lua_State *L, int index);

struct map_function {
  value_t message;  /* a list of one */
  int parts;        /* that set */
  int apart;        /* a table, at first empty, of what is known to lead to none of it */
  bool is_outdated; /* set on meeting a later state of a class than the message has */
};

/* Whether the value at `item`, which has just been encoded as `message`, has a part in common with
 * the function that the two would not share if they arrived separately. */
INTERNAL bool map_function_meets(lua_State *L, struct map_function *function, int item,
                                 value_t message);

/* Replaces the function on top of the stack with a record that has it at 0. */
INTERNAL void map_function_record(lua_State *L);

/* Undoes assignments to its upvalues since then, and to those of the functions that they held.
 * `size` is the record's length. */
INTERNAL void map_function_reset(lua_State *L, int record, int size);

#endif
