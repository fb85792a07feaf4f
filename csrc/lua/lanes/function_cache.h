/* Spares a pool copying and loading the same function for job after job.
 *
 * Each job must get what a fresh copy would give it. So this is only for a function that reaches no
 * table which is copied, and each use first checks that its upvalues are what they were, and that
 * their names still lead to them. A job may leave closures behind, so a worker uses a function
 * again only if nothing can have kept it, and only with upvalues that no such closure shares. */
#ifndef TRAM_LUA_LANES_FUNCTION_CACHE_H
#define TRAM_LUA_LANES_FUNCTION_CACHE_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* The function at `index` as a list of one, or nil if it is not known. Pushes one value, which
 * keeps the result alive. */
INTERNAL value_t function_cache_encode(lua_State *L, int index);

/* Pushes the function in such a list. */
INTERNAL void function_cache_decode(lua_State *L, value_t list);

/* Lets go of the functions that were decoded. */
INTERNAL void function_cache_clear(lua_State *L);

#endif
