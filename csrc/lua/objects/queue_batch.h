/* A queue's methods that move many items at once. */
#ifndef TRAM_LUA_OBJECTS_QUEUE_BATCH_H
#define TRAM_LUA_OBJECTS_QUEUE_BATCH_H

#include "../vm/compat.h"

INTERNAL void lbatch_open(lua_State *L);

INTERNAL int lbatch_put_all(lua_State *L);
INTERNAL int lbatch_take_many(lua_State *L);
INTERNAL int lbatch_drain(lua_State *L);

#endif
