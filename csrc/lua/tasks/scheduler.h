/* The C half of scheduler.lua: a state's queue of parked calls that are ready, and its sleep. */
#ifndef TRAM_LUA_TASKS_SCHEDULER_H
#define TRAM_LUA_TASKS_SCHEDULER_H

#include "../../sync/ready_queue.h"
#include "../vm/state.h"

/* Made before any parked call, so it is finalized after them all. */
struct scheduler {
  struct ready_queue queue;
  struct thread *lane; /* whose cancellation signals the queue */
};

/* Makes the state's, and adds what its script needs to the table on top of the stack. */
INTERNAL void scheduler_open_script(lua_State *L);

#endif
