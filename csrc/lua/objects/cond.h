/* tram.cond. */
#ifndef TRAM_LUA_OBJECTS_COND_H
#define TRAM_LUA_OBJECTS_COND_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lcond_open(lua_State *L);

#endif
