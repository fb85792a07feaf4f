/* The module's calls that only report. */
#ifndef TRAM_LUA_MODULE_INFO_H
#define TRAM_LUA_MODULE_INFO_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void linfo_open(lua_State *L);

#endif
