/* tram.ordered_for: checks its arguments, and gives ordered_for.lua the core's calls. */
#ifndef TRAM_LUA_LANES_ORDERED_FOR_H
#define TRAM_LUA_LANES_ORDERED_FOR_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void ordered_for_open(lua_State *L);

/* The name under which its lanes find that script. */
#define ORDERED_FOR_MODULE "tram.ordered"

INTERNAL void ordered_for_push_script(lua_State *L);

#endif
