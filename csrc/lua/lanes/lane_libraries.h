/* What has to differ in the standard library once several threads use it. */
#ifndef TRAM_LUA_LANES_LANE_LIBRARIES_H
#define TRAM_LUA_LANES_LANE_LIBRARIES_H

#include "../vm/compat.h"

/* For a lane's new state: a `print` that writes whole lines, a seed of its own, an
 * os.execute that keeps the lane's signal mask from the program, and the next. */
INTERNAL void libraries_adapt_lane(lua_State *L);

/* Replaces io.popen with one that does the same, and that does not wait for other threads' reads
 * where the C library allows that. For a lane, and for a state that starts one. */
INTERNAL void libraries_adapt_popen(lua_State *L);

#endif
