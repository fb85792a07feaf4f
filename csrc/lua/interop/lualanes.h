/* Lets handles, the module and its functions cross between the states of LuaLanes 3.17 and 4, with
 * no link to it. Where LuaLanes is not loaded, none of this is ever called upon. */
#ifndef TRAM_LUA_INTEROP_LUALANES_H
#define TRAM_LUA_INTEROP_LUALANES_H

#include "../vm/compat.h"

/* Call with the finished module on top of the stack. */
INTERNAL void lualanes_open(lua_State *L);

#endif
