/* A lane: a native thread with its own Lua state, and the shared object that tells how it ended.
 *
 * Threads are detached. Joining is a transaction that reads its outcome, so it composes like any
 * other wait, and no finalizer ever has to join a thread. */
#ifndef TRAM_LUA_LANES_LANE_H
#define TRAM_LUA_LANES_LANE_H

#include "../../os/interrupt.h"
#include "../vm/state.h"
#include "failure.h"

#include <pthread.h>

struct lane;

/* The lanes that are cancelled when one state closes. It is counted: a pool's workers join it when
 * they start, and an ordered loop's lanes spawn into their caller's. */
struct lane_group;

/* What a new state is given before it runs anything. The values are lists, or nil. */
struct lane_setup {
  value_t paths, globals, init;
  struct lane_group *group; /* that the lane is in */
  lua_CFunction open_module;
};

/* For a lane that runs C instead of a function that it was sent. */
struct lane_role {
  void (*run)(lua_State *L, struct lane *lane);
  /* Called when it has failed or was cancelled, even if it never had a state. */
  void (*stopped)(struct lane *lane, enum promise_status status);
};

struct lane {
  tram_promise outcome;
  /* These two are written by the lane before it settles its outcome. */
  value_t results; /* a list: its results, or its error and traceback; nil if memory ran out */
  char *report;    /* what to print about a failure that nobody joins, or NULL */
  struct failure *failure; /* made beforehand, when there is memory */
  bool is_task;            /* it has no thread, and is only a task's outcome */
  char *name;              /* or NULL */

  /* Set by the spawner; the lane releases the lists as it uses them. */
  char title[56]; /* for messages, such as "lane 'reader'" */
  struct lane_setup setup;
  value_t call;
  bool shares_group; /* the lanes that it spawns are its siblings, and so outlive it */
  const struct lane_role *role;
  struct shared *employer; /* for the role; counted */

  /* These are good while the lane is among the running ones. */
  struct link among_running;
  struct interrupt interrupt;
  tram_tx *tx;
  _Atomic(lua_State *) interruptible; /* its state, while it is running the user's code */
  struct followed *_Atomic followed;  /* see cancel_follow */
};

INTERNAL_EXTERN const struct shared_type lane_type;

/* NULL if out of memory. `name` may be NULL. It takes references of its own to what is in `setup`,
 * which is NULL for a task. */
INTERNAL struct lane *lane_new(const char *name, const struct lane_setup *setup);

INTERNAL void lane_setup_release(struct lane_setup *setup);

/* Returns 0, or an errno: ECANCELED if its group has closed. */
INTERNAL int lane_start(struct lane *lane);

/* Sets the outcome, and sees to the report of a failure. */
INTERNAL void lane_settle(struct lane *lane, tram_tx *tx, enum promise_status status);

/* A deferred call, whose argument is a lane that may have ended. */
INTERNAL int lane_cancel(void *arg);

/* ---- Groups ---- */

/* A reference to the state's group; or, if `detached`, to one that never closes. */
INTERNAL struct lane_group *lane_group_get(lua_State *L, bool detached);

/* Has a new state spawn into another's group. */
INTERNAL void lane_group_share(lua_State *L, struct lane_group *group);

/* For a state that is closing: cancels the lanes of its own group, and waits a moment for them. */
INTERNAL void lane_group_close(lua_State *L);

#endif
