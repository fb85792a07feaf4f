/* tram.shared: objects by name, for the whole process and for as long as it lasts. */
#ifndef TRAM_LUA_OBJECTS_NAMED_H
#define TRAM_LUA_OBJECTS_NAMED_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void named_open(lua_State *L);

/* The name under which the pools' metatable crosses. A pool is a table, and may have a name too. */
#define POOL_MODULE "tram.pool"

#endif
