/* Calls that are parked in a task, and the inbox of a state's scheduler. */
#ifndef TRAM_LUA_PARK_H
#define TRAM_LUA_PARK_H

#include "../sync/inbox.h"
#include "call.h"

/* Whether a blocked call must go to the scheduler, and not put the thread to sleep. */
INTERNAL bool park_is_wanted(struct call *call);

/* After SCOPE_BLOCKED: begins the nap, and pushes a userdata that now stands for the call, for
 * call_refuse to hand to the scheduler. Returns STATUS_PARKED, or else how the scope ended. */
INTERNAL int park_call(struct call *call);

/* In task.c. Which of an event loop's controllers is running the caller, or NULL. Each gets its own
 * turns (see tx/watch.h), since the program may stop stepping one of them. */
INTERNAL const void *task_guest_line(lua_State *L);

/* In wait.c. Tests the Lua predicates of the transaction whose anchors are in the registry. */
struct lua_tester {
  struct host host;
  lua_State *L;
};

INTERNAL struct lua_tester wait_tester(lua_State *L);

#endif
