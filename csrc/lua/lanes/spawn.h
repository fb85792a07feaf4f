/* tram.spawn and the methods of a lane. */
#ifndef TRAM_LUA_LANES_SPAWN_H
#define TRAM_LUA_LANES_SPAWN_H

#include "lane.h"

/* Adds to the module on top of the stack. */
INTERNAL void spawn_open(lua_State *L);

/* As tram.spawn, for a lane that works on the caller's behalf: what it spawns is the caller's. */
INTERNAL int spawn_helper(lua_State *L);

/* Reads `init`, `globals` and `detach` from argument `options`, which may be 0. Pushes a guard that
 * releases the result, unless the caller does so first. */
INTERNAL struct lane_setup *spawn_push_setup(lua_State *L, int options);

/* Raises for an error of lane_start. */
INTERNAL void spawn_refuse(lua_State *L, int error);

/* Copies raw between the tables at two absolute indexes. */
INTERNAL void spawn_copy_fields(lua_State *L, int from, int to);

#endif
