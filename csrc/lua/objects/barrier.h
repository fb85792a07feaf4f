/* tram.barrier. */
#ifndef TRAM_LUA_OBJECTS_BARRIER_H
#define TRAM_LUA_OBJECTS_BARRIER_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lbarrier_open(lua_State *L);

#endif
