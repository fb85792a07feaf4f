/* luv and cqueues in a lane, whether or not it uses Tram's adapters. Their loops sleep where a
 * cancellation does not reach, and luv ends the process if a callback raises one. So a lane notices
 * when either is stored in package.loaded, whoever found it, and lane_loops.lua changes it there.
 */
#ifndef TRAM_LUA_INTEROP_LANE_LOOPS_H
#define TRAM_LUA_INTEROP_LANE_LOOPS_H

#include "../vm/compat.h"

/* Does nothing outside a lane. */
INTERNAL void lane_loops_open(lua_State *L);

#endif
