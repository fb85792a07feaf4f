/* tram.var and its methods. */
#ifndef TRAM_LUA_OBJECTS_VAR_H
#define TRAM_LUA_OBJECTS_VAR_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lvar_open(lua_State *L);

#endif
