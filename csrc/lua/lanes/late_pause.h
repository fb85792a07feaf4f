/* Pauses a coroutine whose slice ended under a C function that cannot yield, such as `ipairs`'
 * iterator or `table.remove`. A hook yields for it, once that function has returned.
 *
 * Such a coroutine has yielded nothing. Nothing may be pushed on its stack, even to resume it. */
#ifndef TRAM_LUA_LANES_LATE_PAUSE_H
#define TRAM_LUA_LANES_LATE_PAUSE_H

#include "../vm/compat.h"

/* A C function that asks for that. It does nothing unless Tram resumed the coroutine, nor on
 * LuaJIT, nor if the coroutine has a hook already. */
INTERNAL int late_pause_request(lua_State *L);

/* Whether the coroutine is suspended in that way. */
INTERNAL bool late_pause_holds(lua_State *co);

#endif
