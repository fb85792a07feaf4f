/* Runs Lua's collector for memory that it cannot see.
 *
 * A small handle can keep any amount alive, through objects that other lanes filled. So a state
 * does not weigh its handles. It collects whenever the whole process has put more in objects than
 * is worth a collection of its own heap. That is a full one: steps never free a handle that the
 * generational collector has come to think of as old. */
#ifndef TRAM_LUA_TRANSFER_GC_PACING_H
#define TRAM_LUA_TRANSFER_GC_PACING_H

#include "../vm/state.h"

/* Call when the thread has put much in objects (see data/growth.h), or the state gets a new handle.
 * Finalizers may run. */
INTERNAL void gc_pace(lua_State *L, struct state *state);

#endif
