/* Raises tram.cancelled in a lane, whether it is blocked or computing.
 *
 * A blocked lane is woken through its parker. A computing one needs a Lua hook. A hook that was
 * always on would halve Lua's speed, and lua_sethook is not safe from another thread, but it is
 * from a signal handler. So the lane is sent SIGURG, which is ignored by default, and sets the hook
 * itself. The handler is installed at the first cancellation, and passes on signals not ours. */
#ifndef TRAM_LUA_INTERRUPT_H
#define TRAM_LUA_INTERRUPT_H

#include "lane.h"

/* The caller makes sure that the lane's thread cannot end meanwhile. */
INTERNAL void interrupt_lane(struct lane *lane);

/* For the lane's own thread: from now on, code in `L` may be interrupted; NULL ends that. */
INTERNAL void interrupt_allow(struct lane *lane, lua_State *L);

#endif
