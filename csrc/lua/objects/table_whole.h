/* Reading all of a table at once. Both are C functions. */
#ifndef TRAM_LUA_OBJECTS_TABLE_WHOLE_H
#define TRAM_LUA_OBJECTS_TABLE_WHOLE_H

#include "../vm/compat.h"

/* Returns a shared table's keys as a list, and their number. */
INTERNAL int whole_keys(lua_State *L);

/* tram.snapshot */
INTERNAL int whole_snapshot(lua_State *L);

#endif
