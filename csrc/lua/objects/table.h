/* tram.table and its metamethods, and tram.pairs, count and snapshot. */
#ifndef TRAM_LUA_OBJECTS_TABLE_H
#define TRAM_LUA_OBJECTS_TABLE_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void ltable_open(lua_State *L);

#endif
