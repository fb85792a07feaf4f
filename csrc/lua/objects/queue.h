/* tram.queue and its methods, and tram.select. */
#ifndef TRAM_LUA_OBJECTS_QUEUE_H
#define TRAM_LUA_OBJECTS_QUEUE_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lqueue_open(lua_State *L);

#endif
