/* How a call that has to sleep gets out of the way while there are tasks. It is parked: its waiter
 * watches what it read, its stack stays where it is, and its `finish` runs again afterwards.
 *
 * A task's own coroutine yields to the scheduler from here. Any other caller goes on in park.lua,
 * and so does every one on LuaJIT, where a C function cannot go on after a yield. */
#ifndef TRAM_LUA_TASKS_PARK_H
#define TRAM_LUA_TASKS_PARK_H

#include "../vm/state.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void park_open_script(lua_State *L);

/* Has calls that block come here while that could matter to someone. */
INTERNAL void park_enable_if_needed(struct state *state);

#endif
