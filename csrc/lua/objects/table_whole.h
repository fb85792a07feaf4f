/* Reading all of a table at once. These are C functions. */
#ifndef TRAM_LUA_OBJECTS_TABLE_WHOLE_H
#define TRAM_LUA_OBJECTS_TABLE_WHOLE_H

#include "../vm/compat.h"

/* Returns a shared table's keys as a list, and their number. */
INTERNAL int whole_keys(lua_State *L);

/* tram.snapshot */
INTERNAL int whole_snapshot(lua_State *L);

/* The same, but each copy has a stand-in for its metatable. So no __gc or __mode acts on it, and it
 * is not taken for a class. */
INTERNAL int whole_snapshot_to_freeze(lua_State *L);

#endif
