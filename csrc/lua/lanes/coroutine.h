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

/* Resumes `co` with the `count` values on top of the stack, which it pops. Pushes what that yields
 * or returns, and returns how many; or pushes its error, and returns -1. It never raises.
 * Call cancel_check next. */
INTERNAL int coroutine_enter(lua_State *L, struct state *state, tram_tx *tx, lua_State *co,
                             int count);

#endif
