/* tram.waiters, collect and detect_deadlock, and the report of a deadlock. */
#ifndef TRAM_LUA_LANES_DIAGNOSTICS_H
#define TRAM_LUA_LANES_DIAGNOSTICS_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void diagnostics_open(lua_State *L);

#endif
