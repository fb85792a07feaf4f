/* A lane's Lua state: sets it up, runs the lane's function, and keeps the results or the error. */
#ifndef TRAM_LUA_LANES_LANE_STATE_H
#define TRAM_LUA_LANES_LANE_STATE_H

#include "lane.h"

/* Runs the lane's function in a new Lua state, closes that, and sets `results` and
 * `report`. */
INTERNAL enum promise_status lane_run_state(struct lane *lane);

#endif
