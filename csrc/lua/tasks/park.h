/* The C half of park.lua. A call that blocks while there are tasks becomes a userdata, which
 * watches what the call read, and from which the call is made again. */
#ifndef TRAM_LUA_TASKS_PARK_H
#define TRAM_LUA_TASKS_PARK_H

#include "../vm/compat.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void park_open_script(lua_State *L);

#endif
