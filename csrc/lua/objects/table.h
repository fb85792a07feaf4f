/* tram.table and tram.share, and the calls on one field of a shared table. */
#ifndef TRAM_LUA_OBJECTS_TABLE_H
#define TRAM_LUA_OBJECTS_TABLE_H

#include "../vm/compat.h"

/* Adds all that concerns shared and frozen tables to the module on top of the stack. */
INTERNAL void ltable_open(lua_State *L);

/* C functions for table.lua, which says what they return. */
INTERNAL int ltable_look_up(lua_State *L);
INTERNAL int ltable_raw_get(lua_State *L);
INTERNAL int ltable_store(lua_State *L);
INTERNAL int ltable_raw_border(lua_State *L);

#endif
