/* The methods that lanes share with promises. */
#ifndef TRAM_LUA_PROMISE_H
#define TRAM_LUA_PROMISE_H

#include "call.h"

/* Leaves the promise's status in `number`. */
INTERNAL int lpromise_join_step(struct call *call, void *promise);

INTERNAL int lpromise_join_finish(struct call *call, call_step *step);
INTERNAL int lpromise_status_finish(struct call *call);

#endif
