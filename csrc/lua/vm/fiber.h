/* A host such as Tarantool switches C stacks on one thread, unseen, wherever Lua calls it. What
 * Tram keeps about the running code is then another fiber's: the open transaction, the task, its
 * owner.
 *
 * So a body, and a coroutine that Tram resumes, each leave a mark: where the C stack stood. A call
 * from another stack sets all that aside, and a later one from the marked stack brings it back. A
 * task goes on as if nothing had happened. A transaction fails, since it has held off nobody. */
#ifndef TRAM_LUA_VM_FIBER_H
#define TRAM_LUA_VM_FIBER_H

#include "../../os/stack.h"
#include "../../tx/autonomous.h"
#include "state.h"

/* Lua code that is running in a scope. A finalizer interrupts it, unless it is itself in one. */
struct lua_frame {
  struct foreign_frame foreign;
  const struct foreign_frame *enclosing;
  lua_State *L;
  lua_State *caller; /* if `L` is only running a branch for that (see call/branch.h) */
  bool in_finalizer;
};

INLINE const struct lua_frame *frame_of(const struct foreign_frame *foreign) {
  return foreign ? CONTAINER_OF(foreign, const struct lua_frame, foreign) : NULL;
}

/* This thread's fibers that have been set aside. */
INTERNAL_EXTERN THREAD_LOCAL struct fiber *fibers_aside;

/* False if the caller certainly needs no fiber_follow. */
INLINE bool fiber_may_differ(const tram_tx *tx, const struct state *state) {
  uintptr_t mark = tx->foreign ? tx->foreign->stack : state->resumed.stack;
  return (mark && mark - STACK_HERE() >= STACK_NEAR) || fibers_aside;
}

/* Makes the thread and the state the caller's, and returns tx_of_thread. It cannot raise. */
INTERNAL tram_tx *fiber_follow(lua_State *L, struct state *state);

/* For a function that has left a mark, before it takes that away. */
INLINE void fiber_return(lua_State *L) {
  if (unlikely(fibers_aside)) fiber_follow(L, state_of(L));
}

INTERNAL bool fiber_has_task_aside(void);

/* Whether a caller that has no Lua is inside that frame. */
INTERNAL bool fiber_is_inside(const struct foreign_frame *frame);

/* After the outermost frame of an attempt that has stopped: fails it, if it was set aside. */
INTERNAL void fiber_conclude(tram_tx *tx);

#endif
