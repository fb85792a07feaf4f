/* tram.spawn and the methods of a lane. */
#ifndef TRAM_LUA_LANES_SPAWN_H
#define TRAM_LUA_LANES_SPAWN_H

#include "lane.h"

/* Adds to the module on top of the stack. */
INTERNAL void spawn_open(lua_State *L);

/* tram.spawn on the stack's arguments, with the two fields of struct lane that are for a failure.
 */
INTERNAL int spawn_lane(lua_State *L, void (*if_failed)(tram_tx *, struct shared *),
                        struct shared *failure_arg);

#endif
