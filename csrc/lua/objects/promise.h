/* tram.promise, and the methods that lanes share with it. */
#ifndef TRAM_LUA_OBJECTS_PROMISE_H
#define TRAM_LUA_OBJECTS_PROMISE_H

#include "../call/call.h"

/* Adds to the module on top of the stack. */
INTERNAL void lpromise_open(lua_State *L);

INTERNAL int lpromise_join_finish(struct call *call);
INTERNAL int lpromise_status_finish(struct call *call);

#endif
