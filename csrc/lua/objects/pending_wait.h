/* A place in a wait of several steps, at a condition variable or a barrier. pending_wait.lua takes
 * the steps. If it never gets to the last, this userdata's finalizer gives the place up. */
#ifndef TRAM_LUA_OBJECTS_PENDING_WAIT_H
#define TRAM_LUA_OBJECTS_PENDING_WAIT_H

#include "../../data/barrier.h"
#include "../../sync/cond.h"
#include "../vm/script.h"

/* At most one of the two is set, and only from the commit that took the place. */
struct pending_wait {
  struct cond_waiter *waiter; /* first: see call/defer.h */
  struct arrival arrival;     /* its barrier is counted */
};

INTERNAL_EXTERN const struct script pending_wait_script;

/* Pushes one that has no place yet, and loads the script. */
INTERNAL void pending_wait_push_new(lua_State *L);

/* Taking a place can block too, and one timeout covers both steps. So the one at `index` is a
 * deadline during the first. */
INTERNAL void pending_wait_shift_timeout(lua_State *L, int index, double seconds);

#endif
