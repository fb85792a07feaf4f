/* The parts of the Lua module. Each `_open` adds its functions to the table on top of the stack. */
#ifndef TRAM_LUA_BINDING_H
#define TRAM_LUA_BINDING_H

#include "../include/tram.h"
#include "compat.h"

TRAM_API int luaopen_tram(lua_State *L);

INTERNAL void atomic_open(lua_State *L);
INTERNAL void var_open(lua_State *L);
INTERNAL void queue_open(lua_State *L);
INTERNAL void spawn_open(lua_State *L);

/* Arranges for the lanes of this state to be cancelled when it closes. */
INTERNAL void spawn_open_family(lua_State *L);

/* Raises unless argument `index` is a function, or has a __call. */
INTERNAL void check_callable(lua_State *L, int index);

/* As a C function's last step: runs `body` on that function's arguments, as tram.atomic would. */
INTERNAL int atomic_call(lua_State *L, lua_CFunction body);

#endif
