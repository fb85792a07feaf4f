/* tram.store: the process's own, and the methods of the handles in call/remote.h. */
#ifndef TRAM_LUA_OBJECTS_STORE_H
#define TRAM_LUA_OBJECTS_STORE_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void lstore_open(lua_State *L);

#endif
