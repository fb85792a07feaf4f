/* Puts the module together. */
#ifndef TRAM_LUA_MODULE_OPEN_H
#define TRAM_LUA_MODULE_OPEN_H

#include "../vm/compat.h"

/* What luaopen_tram does in the copy that serves Lua: returns the state's module table, which it
 * makes the first time. */
INTERNAL int open_module(lua_State *L);

#endif
