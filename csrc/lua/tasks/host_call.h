/* What becomes of a call such as ngx.sleep in a task. It yields, and means that for the host, but
 * the scheduler is what gets it. To resume the task would have the call return early with nothing,
 * so it fails instead. */
#ifndef TRAM_LUA_TASKS_HOST_CALL_H
#define TRAM_LUA_TASKS_HOST_CALL_H

#include "scheduler.h"

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void host_call_open_script(lua_State *L);

/* For the running task, which has yielded `*count` values and has not blocked. Returns as
 * coroutine_switch does, having raised the error in the task if the yield was for the host. */
INTERNAL int host_call_vet_yield(lua_State *L, struct state *state, tram_tx *tx, int *count);

/* HAProxy knows its coroutines by their extra space, and in any other its calls return at once. So
 * while a task runs, it has that of the coroutine that runs the scheduler. */
INTERNAL void host_call_lend(lua_State *L, const struct state *state, lua_State *co);
INTERNAL void host_call_take_back(lua_State *co);

#endif
