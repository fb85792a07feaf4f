/* tram.retry, sleep, await and wait_pred: the calls that do nothing but block. */
#ifndef TRAM_LUA_CALL_BLOCKING_H
#define TRAM_LUA_CALL_BLOCKING_H

#include "../vm/compat.h"

/* Adds to the module on top of the stack. */
INTERNAL void blocking_open(lua_State *L);

#endif
