/* A task that blocks on a queue is often woken by a sibling within a round or two. So if nobody
 * else waits there, it does not register at first: the scheduler asks the gate in each round
 * instead, which costs neither it nor the putter a lock. It registers before the scheduler sleeps
 * or returns, and before any other wait does, so that waiters keep their order. */
#ifndef TRAM_LUA_TASKS_BRIEF_WAIT_H
#define TRAM_LUA_TASKS_BRIEF_WAIT_H

#include "scheduler.h"

/* For a task's own call that has blocked. If this returns true, the attempt has ended and the wait
 * has begun. Otherwise no wait is brief any more. */
INTERNAL bool brief_wait_begin(struct scheduler *scheduler, struct call *call, bool is_in_task);

/* Wakes those whose gates are open, and registers those that have had their time. */
INTERNAL void brief_wait_check(struct scheduler *scheduler, tram_tx *tx);

INTERNAL void brief_wait_register_all(struct scheduler *scheduler, tram_tx *tx);

/* For one that has been woken, or is being given up. */
INTERNAL void brief_wait_end(struct scheduler *scheduler, struct parked *parked);

#endif
