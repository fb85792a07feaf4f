/* Resuming coroutines in a way that Tram can follow.
 *
 * Lanes, and states that use tasks, get these in place of coroutine.resume and coroutine.wrap. They
 * behave as Lua's own, but keep track of which coroutine is running, so that a cancellation reaches
 * it; and when it blocks in Tram, they pass that on to its resumer instead of returning. */
#ifndef TRAM_LUA_LANES_COROUTINE_H
#define TRAM_LUA_LANES_COROUTINE_H

#include "../vm/state.h"

/* Replaces the two, unless they are not C functions, and so not Lua's own. */
INTERNAL void coroutine_install(lua_State *L);

/* Adds what the scheduler's script needs to the table on top of the stack. */
INTERNAL void coroutine_open_script(lua_State *L);

INTERNAL bool coroutine_can_resume(lua_State *co);

/* Whether it is running, or has resumed another. */
INTERNAL bool coroutine_is_active(lua_State *co);

/* Light userdata. A coroutine that blocks yields the first, with its parked call or nil, and Tram
 * resumes it with the first too. To any other resumer it yields the second. The third lies on top
 * of the stack of a task that has called coroutine.yield, which is not for others to resume. */
INTERNAL_EXTERN char coroutine_blocked, coroutine_refused, coroutine_reserved;

/* For one that has just yielded `count` values. */
INLINE bool coroutine_has_blocked(lua_State *co, int count) {
  return count == 2 && lua_touserdata(co, -2) == &coroutine_blocked;
}

INLINE bool coroutine_is_reserved(lua_State *co) {
  return lua_gettop(co) > 0 && lua_touserdata(co, -1) == &coroutine_reserved;
}

/* lua_resume, with `*count` values on the coroutine's stack before and after. Call cancel_check
 * once back with L's own owner. */
INTERNAL int coroutine_switch(lua_State *L, struct state *state, tram_tx *tx, lua_State *co,
                              int *count);

#endif
