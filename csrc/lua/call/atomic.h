/* tram.atomic, or_else and within: the calls that run Lua functions as bodies.
 *
 * A body runs under lua_pcall with no continuation, so it cannot yield past its scope, and scopes
 * always close in order. Whether an attempt commits depends on its state, never on which error
 * came out of it, so a body that swallows or replaces one changes nothing. */
#ifndef TRAM_LUA_CALL_ATOMIC_H
#define TRAM_LUA_CALL_ATOMIC_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void atomic_open(lua_State *L);

/* As a C function's last step: runs `body` on that function's arguments, as tram.atomic would. */
INTERNAL int atomic_call(lua_State *L, lua_CFunction body);

/* tram.atomic, for a script to call as its last step. */
INTERNAL int atomic_run_trampolined(lua_State *L);

#endif
