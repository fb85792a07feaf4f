/* tram.run, go and loop, which load the scheduler's script. */
#ifndef TRAM_LUA_TASKS_START_H
#define TRAM_LUA_TASKS_START_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void start_open(lua_State *L);

#endif
