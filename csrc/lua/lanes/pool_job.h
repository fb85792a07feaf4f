/* One call for a pool to make: a box that holds its promise, and its function and arguments. */
#ifndef TRAM_LUA_LANES_POOL_JOB_H
#define TRAM_LUA_LANES_POOL_JOB_H

#include "pool_worker.h"

/* A job for the `count` values from `first`, which the caller owns. Pushes its promise. */
INTERNAL value_t job_new(lua_State *L, int first, int count);

INLINE struct shared *job_outcome(const struct box *job) { return job->held[0]; }

/* After this, job_run cannot raise. */
INTERNAL void job_prepare(lua_State *L);

/* Makes the call, and settles the promise. `handler` is the index of traceback_note. */
INTERNAL void job_run(lua_State *L, tram_tx *tx, struct box *job, int handler);

#endif
