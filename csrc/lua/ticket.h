/* A place in a wait of several steps, at a condition variable or a barrier. runtime.lua takes the
 * steps. If it never gets to the last, the ticket's finalizer gives the place up. */
#ifndef TRAM_LUA_TICKET_H
#define TRAM_LUA_TICKET_H

#include "../data/barrier.h"
#include "../sync/cond.h"

/* At most one of the two is set, and only from the commit that took the place. */
struct ticket {
  struct cond_waiter *waiter;
  struct arrival arrival; /* its barrier is counted */
};

#endif
