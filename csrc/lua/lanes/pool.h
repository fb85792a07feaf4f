/* tram.pool: makes one, starts its workers, queues its work, and closes it once it is dropped. */
#ifndef TRAM_LUA_LANES_POOL_H
#define TRAM_LUA_LANES_POOL_H

#include "../objects/named.h"

/* Adds to the module on top of the stack. */
INTERNAL void pool_open(lua_State *L);

/* Pushes the pools' metatable, which is the module POOL_MODULE. */
INTERNAL void pool_push_class(lua_State *L);

INTERNAL bool pool_test(lua_State *L, int index);

#endif
