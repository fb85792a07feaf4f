/* tram.semaphore. */
#ifndef TRAM_LUA_OBJECTS_SEMAPHORE_H
#define TRAM_LUA_OBJECTS_SEMAPHORE_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lsemaphore_open(lua_State *L);

#endif
