/* What Tram keeps for a Lua state. A host may run a state on one thread and then on another, and
 * several states on one thread, so none of this is the thread's (see tx/thread.h). */
#ifndef TRAM_LUA_VM_STATE_H
#define TRAM_LUA_VM_STATE_H

#include "../../tx/tx.h"
#include "compat.h"

struct call;
struct script;
struct state;
struct task;

/* The running coroutine's time slice (see call/slice.h). */
struct slice {
  unsigned calls_left; /* until it next looks at the clock; 0 if it never does */
  unsigned stride;     /* how many that was at the last look; 0 before the first */
  bool is_task;        /* Tram's own scheduler resumed it */
  nanos_t began, looked;
};

/* Every call from a lower part of the binding to a higher one. */
struct hooks {
  /* Set when the module opens. */
  lua_CFunction open_module;       /* for a lane's new state */
  lua_CFunction describe_deadlock; /* returns the message */
  lua_CFunction settle_loop;       /* if set, for a cancelled lane's state that is about to close */
  void (*close)(lua_State *L);     /* after every handle's finalizer */
  bool (*is_bare_table)(lua_State *L, int index); /* shared or frozen, and with no metatable */
  /* Set when the scheduler loads: the script whose `pause` and `relay` suspend a coroutine. */
  const struct script *scheduler;
  void (*list_waits)(struct state *state, tram_tx *tx); /* before a report of who is waiting */
  /* While there are tasks or an event loop, these take the place of the thread's sleep. The first
   * begins the wait, and returns STATUS_PARKED. The second is then the C function's last step. */
  int (*park)(struct call *call);
  int (*suspend)(struct call *call);
  /* If an event loop resumes coroutines unseen: pins the owner for a call from one. `to_hold` says
   * that it is about to lock something. */
  void (*find_context)(lua_State *L, struct state *state, tram_tx *tx, bool to_hold);
  /* While coroutines that share an owner hold latches: bars those of the others. */
  void (*bar_latches)(lua_State *L, struct state *state, tram_tx *tx);
};

struct state {
  struct slice slice;
  unsigned anchor_tables; /* how many of its open transactions have one (see call/anchors.h) */
  int spare_anchors;      /* where the registry may have one that is free */
  bool is_closing;
  bool tables_await_ffi; /* see objects/table_ffi.h */
  struct hooks hooks;
  /* The running coroutine, if Tram resumed it; and where the chain of such resumes began. */
  struct resumption_chain {
    lua_State *co, *root;
    uintptr_t stack; /* where the C stack stood then, or 0 (see fiber.h) */
  } resumed;
  struct running_task {
    struct task *task;
    lua_State *co;
  } running;                       /* all zero outside one */
  struct scheduler *scheduler;     /* see tasks/scheduler.h */
  struct table_cache *table_cache; /* see objects/table_cache.h */
  size_t growth_seen;              /* growth_total at its last collection */

  /* If there is only one note (see call/holder.h), and that is of a lock: whose. Nothing is barred
   * to that coroutine, and its calls leave the note for its next use. */
  struct sole_holder {
    const lua_State *co;
    uint64_t owner_id;
  } sole_holder;

  struct remote_attempt *remote_attempt; /* the innermost; see call/remote_attempt.h */
  bool wants_remote_attempt;
};

/* Makes it, unless an earlier opening did. Call before making any handle: it is finalized last. */
INTERNAL struct state *state_open(lua_State *L);

/* The one that this thread last looked up. It stands until any state opens or closes. */
struct state_cache {
  const void *registry;
  struct state *state;
  size_t changes;
};

INTERNAL_EXTERN THREAD_LOCAL struct state_cache state_cache;
INTERNAL_EXTERN _Atomic size_t state_changes;
INTERNAL struct state *state_look_up(lua_State *L);

/* It cannot raise. */
INLINE struct state *state_of(lua_State *L) {
  bool is_cached =
      lua_topointer(L, LUA_REGISTRYINDEX) == state_cache.registry &&
      atomic_load_explicit(&state_changes, memory_order_relaxed) == state_cache.changes;
  return likely(is_cached) ? state_cache.state : state_look_up(L);
}

/* Pushes the state's table `tram`, or returns false and pushes nil if it has none yet. */
INTERNAL bool state_push_module(lua_State *L);

/* Makes the table on top of the stack that one. */
INTERNAL void state_set_module(lua_State *L);

#endif
