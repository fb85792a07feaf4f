/* tram.pool: makes one, starts its workers, queues its work, and closes it once it is dropped. */
#ifndef TRAM_LUA_LANES_POOL_H
#define TRAM_LUA_LANES_POOL_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void pool_open(lua_State *L);

/* The name under which the pools' metatable crosses. */
#define POOL_MODULE "tram.pool"

/* Pushes that metatable. */
INTERNAL void pool_push_class(lua_State *L);

INTERNAL bool pool_test(lua_State *L, int index);

#endif
