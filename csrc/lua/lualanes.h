/* Lets handles, the module and its functions cross between the states of LuaLanes 3.17 and 4, with
 * no link to it. Where LuaLanes is not loaded, none of this is ever called upon. */
#ifndef TRAM_LUA_LUALANES_H
#define TRAM_LUA_LUALANES_H

#include "compat.h"

/* Makes handles with the metatable on top of the stack cross. They must have a user value, which
 * is not for anyone else to use. */
INTERNAL void lualanes_define(lua_State *L);

/* Call with the finished module on top of the stack. */
INTERNAL void lualanes_open(lua_State *L);

#endif
