/* tram.lock. */
#ifndef TRAM_LUA_OBJECTS_LOCK_H
#define TRAM_LUA_OBJECTS_LOCK_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void llock_open(lua_State *L);

/* A C function. Its arguments are the lock, how many holds to take, and a timeout. */
INTERNAL int llock_relock(lua_State *L);

#endif
