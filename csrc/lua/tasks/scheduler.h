/* A state's scheduler: it resumes the tasks that are ready, each for a time slice, and sleeps when
 * there is none. Whoever blocks outside a task, or an event loop, calls it (see park.lua). */
#ifndef TRAM_LUA_TASKS_SCHEDULER_H
#define TRAM_LUA_TASKS_SCHEDULER_H

#include "../../sync/ready_queue.h"
#include "../call/call.h"
#include "run_queue.h"

/* A call that is blocked, and from which it is made again. */
struct parked {
  struct task_waiter wait;
  struct call call;
  int listener;    /* the slot that is to hear, once, that it needs looking at */
  bool is_due;     /* that came to pass while it had no listener */
  bool is_brief;   /* `wait` is not in use: see brief_wait.h */
  bool is_waiting; /* false once it has gone on, or been given up */
};

/* The userdata by which a coroutine acts for itself: an event loop's has this alone. */
struct context {
  struct counted_owner *owner; /* NULL once it is finalized */
};

/* The rest of a task is its record in task.lua, which its slot keeps alive. */
struct task {
  struct context context;
  lua_State *co; /* NULL unless it has started and not ended */
  int slot;
  int in_place; /* the listener of a call for which it could not yield */
  /* What it is to be resumed with. */
  enum { TASK_NEW, TASK_BLOCKED, TASK_YIELDED, TASK_IN_HOST, TASK_RUNNING } phase;
  struct link in_group;
  struct parked parked; /* for the calls that `co` makes itself */
};

struct brief_wait {
  struct task *task;
  struct gate gate;
  int rounds;
};

enum { BRIEF_WAITS = 8 };

/* Made before any task or parked call, so it is finalized after them all. */
struct scheduler {
  struct ready_queue woken;
  struct run_queue queue;
  struct state *state;
  size_t tasks;
  struct brief_wait brief[BRIEF_WAITS];
  int brief_count;
  /* If the current task has started others in this slice: the slot in the queue before them. */
  int before_started;
  bool has_started;
  bool must_return;         /* its caller has something to look at */
  bool has_loop;            /* an event loop polls the descriptor */
  bool host_takes_yields;   /* and may want to know what a task yields */
  bool has_loop_coroutines; /* which may block */
  bool lends_extra_space;   /* see host_call.h */
  bool spins_when_alone;    /* see park.c */
  bool is_closed;
  bool heard_cancellation; /* of the lane */
  struct thread *thread;   /* the lane's, whose cancellation signals `woken` */
};

/* Makes the state's, and adds what its script needs to the table on top of the stack. */
INTERNAL void scheduler_open_script(lua_State *L);

/* Queues the slot, for a caller after whom an event loop may go to sleep. */
INTERNAL void scheduler_wake(struct scheduler *scheduler, int slot);

/* Has `slot` hear when the call needs looking at. */
INLINE void scheduler_listen(struct scheduler *scheduler, struct parked *parked, int slot) {
  if (parked->is_due || !parked->is_waiting) run_queue_wake(&scheduler->queue, slot);
  parked->listener = parked->is_due ? 0 : slot;
  parked->is_due = false;
}

/* Ends the wait of one that is waiting. A function that still listens is called. */
INTERNAL void scheduler_end_wait(struct scheduler *scheduler, struct parked *parked, tram_tx *tx);

/* Gives the call up, if it is waiting, and wakes its listener. */
INTERNAL void scheduler_abandon(struct parked *parked);

/* Queues all that has been woken, or whose time is up. */
INTERNAL void scheduler_collect(lua_State *L, struct scheduler *scheduler, tram_tx *tx);

#endif
