/* Raises tram.cancelled in a lane or a task, whether it is blocked or computing.
 *
 * A blocked one is woken, and raises in the call that blocked. A computing one needs a Lua hook. A
 * hook that was always on would halve Lua's speed, and lua_sethook is not safe from another thread,
 * but it is from a signal handler. So the lane is interrupted (os/interrupt.h) to set the hook.
 *
 * The hook raises once, and holds back in a deferred call, in a __close handler and in Tram's own
 * Lua code. So that no item is lost, a take raises before it takes, and after one that was under
 * way the hook waits a little, for the item to be dealt with. */
#ifndef TRAM_LUA_LANES_CANCEL_H
#define TRAM_LUA_LANES_CANCEL_H

#include "lane.h"

/* The caller makes sure that the lane's thread cannot end meanwhile. */
INTERNAL void cancel_lane(struct lane *lane);

/* For a lane's own thread: from now on its code, in `L`, may be interrupted; NULL ends that. */
INTERNAL void cancel_allow(struct lane *lane, lua_State *L);

/* The lane that this thread is, while its code may be interrupted. */
INTERNAL_EXTERN THREAD_LOCAL struct lane *cancel_own_lane;

/* Has the signal hook `L`, and returns what it would have hooked. The caller puts that back before
 * `L` can be collected. After either, call cancel_check. */
INTERNAL lua_State *cancel_aim(lua_State *L);

/* Has the signal hook the coroutine at `index` too, for as long as that lives. */
INTERNAL void cancel_follow(lua_State *L, int index);

/* Hooks `L`, which is about to run, if the running owner has a cancellation pending. */
INTERNAL void cancel_check(lua_State *L, const tram_tx *tx);

#endif
