/* Checks of arguments that several calls share. */
#ifndef TRAM_LUA_VM_ARGUMENTS_H
#define TRAM_LUA_VM_ARGUMENTS_H

#include "compat.h"

/* Raises unless argument `index` is a function, or has a __call. */
INTERNAL void check_callable(lua_State *L, int index);

/* Argument `index` as a count of at least `least`; `what` names it in the message. */
INTERNAL uint64_t check_count(lua_State *L, int index, int least, const char *what);

/* Argument `index` as a timeout, which must be there. */
INTERNAL double check_seconds(lua_State *L, int index);

/* Raises for a key of the table at `index` that is not in `known`, which ends with NULL. */
INTERNAL void check_options(lua_State *L, int index, const char *const *known);

/* Pushes an option, and raises unless it is nil or of that type. The table may be nil, or `index`
 * 0. */
INTERNAL bool check_option(lua_State *L, int index, const char *name, int type);

/* The same, for an integer of at least 1. */
INTERNAL bool check_count_option(lua_State *L, int index, const char *name);

#endif
