/* A worker has one copy of a map's function for all its items. These keep that from showing, as far
 * as is cheap. Indexes are absolute, and all of them may raise. */
#ifndef TRAM_LUA_LANES_MAP_FUNCTION_H
#define TRAM_LUA_LANES_MAP_FUNCTION_H

#include "../vm/compat.h"

/* Pushes the set of the tables, functions and variables that are copied with the value at `index`.
 */
INTERNAL void map_function_push_parts(lua_State *L, int index);

/* Whether a copy of the value at `item` would include one of the set at `parts`. `apart` is a
 * table, at first empty, in which it remembers what does not. */
INTERNAL bool map_function_meets(lua_State *L, int parts, int apart, int item);

/* Replaces the function on top of the stack with a record that has it at 0. */
INTERNAL void map_function_record(lua_State *L);

/* Undoes assignments to its upvalues since then, and to those of the functions that they held.
 * `size` is the record's length. */
INTERNAL void map_function_reset(lua_State *L, int record, int size);

#endif
