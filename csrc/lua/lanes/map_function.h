/* A worker has one copy of a map's function for all its items. These keep that from showing, as far
 * as is cheap. Indexes are absolute, and all of them may raise. */
#ifndef TRAM_LUA_LANES_MAP_FUNCTION_H
#define TRAM_LUA_LANES_MAP_FUNCTION_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* Pushes the set of the tables, functions and variables that are copied with the value at `index`.
 */
INTERNAL void map_function_push_parts(lua_State *L, int index);

/* ---- Sending a batch's items ---- */

struct map_function {
  value_t message; /* a list of one */
  int index, memo;
  int parts;                   /* that set, or nil until it is needed */
  int apart;                   /* a table of what is known to lead to none of it */
  int items;                   /* how many have added to that */
  struct class_series *series; /* or NULL until it is needed */
  bool is_outdated;            /* set on meeting a later state of a class than the message has */
};

/* Pushes two values. `memo` holds nil at first, and then what one batch leaves for the next.
 * `runs_here` says that the items may run in this state. */
INTERNAL struct map_function map_function_begin_batch(lua_State *L, value_t message, int index,
                                                      int memo, bool runs_here);

INTERNAL void map_function_push_item(lua_State *L, struct map_function *function, int list,
                                     lua_Integer number);

/* Encodes the item on top of the stack into `*slot`, which owns it even if this raises. One that
 * has a part in common with the function takes its own copy of that along, in a list of two. */
INTERNAL void map_function_encode_item(lua_State *L, struct map_function *function, int number,
                                       value_t *slot);

INTERNAL void map_function_end_batch(lua_State *L, const struct map_function *function);

/* Replaces the function on top of the stack with a record that has it at 0. */
INTERNAL void map_function_record(lua_State *L);

/* Undoes assignments to its upvalues since then, and to those of the functions that they held.
 * `size` is the record's length. */
INTERNAL void map_function_reset(lua_State *L, int record, int size);

#endif
