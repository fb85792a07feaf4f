/* What the adapters for nginx and HAProxy need of C. Those hosts cannot poll the
 * loop's descriptor, so it rings a bell instead (see os/bell.h). And nginx says that a request has
 * ended only to C, at a time when no Lua may run. */
#ifndef TRAM_LUA_TASKS_LOOP_BELL_H
#define TRAM_LUA_TASKS_LOOP_BELL_H

#include "../vm/compat.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void loop_bell_open_script(lua_State *L);

#endif
