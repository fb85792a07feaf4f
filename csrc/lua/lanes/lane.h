/* A lane: a native thread with its own Lua state, and the shared object that tells how it ended.
 *
 * Threads are detached. Joining is a transaction that reads its outcome, so it composes like any
 * other wait, and no finalizer ever has to join a thread. */
#ifndef TRAM_LUA_LANES_LANE_H
#define TRAM_LUA_LANES_LANE_H

#include "../../data/promise.h"
#include "../vm/state.h"

#include <pthread.h>

struct lane {
  tram_promise outcome;
  struct cell failure_seen; /* set by a join of a failed lane */
  /* These two are written by the lane before it settles its outcome. */
  value_t results; /* a list: its results, or its error and traceback; nil if memory ran out */
  char *report;    /* what to print about a failure that nobody joins, or NULL */
  struct link among_failed;
  bool is_task; /* it has no thread, and is only a task's outcome */
  char *name;   /* or NULL */

  /* Set by the spawner; the lane releases `init` and `call` as it uses them. */
  char title[56]; /* for messages, such as "lane 'reader'" */
  value_t paths, init, call;
  lua_CFunction open_module;
  const struct state *parent; /* that spawned it; only ever compared */
  /* If set, the lane's thread calls it when the lane has failed, even for want of a Lua state. */
  void (*if_failed)(tram_tx *tx, struct shared *failure_arg);
  struct shared *failure_arg; /* counted */

  /* These are good while the lane is among the running ones. */
  struct link among_running;
  pthread_t thread;
  tram_tx *tx;
  _Atomic(lua_State *) interruptible; /* its state, while it is running the user's code */
  struct followed *_Atomic followed;  /* see cancel_follow */
};

INTERNAL_EXTERN const struct shared_type lane_type;

/* A line for each failure that nobody has joined, from malloc; or NULL. */
INTERNAL char *lane_describe_failures(void);

/* NULL if out of memory. `name` may be NULL, and a task has no `parent`. */
INTERNAL struct lane *lane_new(const char *name, const struct state *parent);

/* Returns 0, or an errno. */
INTERNAL int lane_start(struct lane *lane);

/* Sets the outcome, and sees to the report of a failure. */
INTERNAL void lane_settle(struct lane *lane, tram_tx *tx, enum promise_status status);

/* A deferred call, whose argument is a lane that may have ended. */
INTERNAL int lane_cancel(void *arg);

/* Cancels the lanes that `parent` spawned, and waits a moment for them to end. */
INTERNAL void lane_cancel_children(const struct state *parent);

#endif
