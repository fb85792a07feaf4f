/* Explains an error that comes of using, in a lane, a global that only its parent has. */
#ifndef TRAM_LUA_LANES_PARENT_GLOBALS_H
#define TRAM_LUA_LANES_PARENT_GLOBALS_H

#include "../vm/compat.h"

/* Pushes the names of this state's globals, as a string. */
INTERNAL void parent_globals_describe(lua_State *L);

/* Pops such a string, in a lane. */
INTERNAL void parent_globals_adopt(lua_State *L);

/* Adds to the error at the absolute `index`, if it is of that kind. A job may come from any state,
 * long after the names were taken, so with `is_job` any global may be meant. */
INTERNAL void parent_globals_explain(lua_State *L, int index, bool is_job);

#endif
