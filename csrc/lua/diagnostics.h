/* What the binding adds to the census of sleepers, and the report of a deadlock. */
#ifndef TRAM_LUA_DIAGNOSTICS_H
#define TRAM_LUA_DIAGNOSTICS_H

#include "../sync/census.h"
#include "compat.h"

/* Says who is about to sleep in `L`, and where. It neither allocates nor raises. */
INTERNAL void diagnostics_describe(lua_State *L, struct listing *listing);

/* Pushes the message for a deadlock; or, if that fails, the error. */
INTERNAL void diagnostics_push_deadlock(lua_State *L);

/* A scheduler's sleep, until PARKER_WOKEN. Raises if it is a deadlock, and the script's. */
INTERNAL void diagnostics_sleep(lua_State *L, struct parker *parker, nanos_t deadline,
                                bool heeds_ctrl_c);

#endif
