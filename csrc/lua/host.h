#ifndef TRAM_LUA_HOST_H
#define TRAM_LUA_HOST_H

#include "compat.h"

/* In open.c. What luaopen_tram does in the copy that serves Lua: returns the state's module table,
 * which it makes the first time. */
INTERNAL int open_module(lua_State *L);

#endif
