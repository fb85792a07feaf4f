/* Runs Lua's collector for memory that it cannot see.
 *
 * A small handle can keep any amount alive, through objects that other lanes filled. So a state
 * does not weigh its handles. It collects whenever the whole process has put more in objects than
 * is worth a collection of its own heap. That is a full one: steps never free a handle that the
 * generational collector has come to think of as old. */
#ifndef TRAM_LUA_PACING_H
#define TRAM_LUA_PACING_H

#include "compat.h"

INTERNAL void pacing_open(lua_State *L);

/* Call with what this thread has put in objects, or with 0 when it gets a new handle. Finalizers
 * may run. */
INTERNAL void pacing_charge(lua_State *L, size_t bytes);

#endif
