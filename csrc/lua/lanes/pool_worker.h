/* A pool's workers: lanes that run what is in one bounded queue.
 *
 * Its items are jobs (pool_job.h) and batches of a map (pool_map.h). A worker rebuilds nothing as
 * it takes one, so a call that it cannot rebuild fails by itself, and does not block the queue. */
#ifndef TRAM_LUA_LANES_POOL_WORKER_H
#define TRAM_LUA_LANES_POOL_WORKER_H

#include "../../data/queue.h"
#include "lane.h"

/* What a pool's workers share. */
struct crew {
  struct shared shared;
  tram_queue *jobs; /* counted */
  size_t size;
  _Atomic size_t hired;              /* how many workers have taken a number */
  _Atomic bool is_stopped;           /* a worker has failed or was cancelled */
  _Atomic(struct failure *) failure; /* of the first that failed; counted */
  char name[];                       /* or empty */
};

/* NULL if out of memory. */
INTERNAL struct crew *crew_new(tram_queue *jobs, size_t size, const char *name);

/* The role of a lane whose employer is a crew. */
INTERNAL_EXTERN const struct lane_role worker_role;

struct worker {
  struct crew *crew;
  size_t number; /* from 0 */
  value_t taken; /* owned */
};

/* The worker that this thread is; with no crew if it is none. */
INTERNAL_EXTERN THREAD_LOCAL struct worker worker_self;

/* ---- For running a call ---- */

struct worker_hold {
  struct shared *lock; /* counted */
  uint64_t depth;
};

/* The locks that its owner held before it. */
struct worker_holds {
  ARRAY(struct worker_hold) list;
};

/* Brings `holds`, which starts as zero, up to date; it may raise. The second frees it. */
INTERNAL void worker_note_holds(lua_State *L, tram_tx *tx, struct worker_holds *holds);
INTERNAL void worker_forget_holds(struct worker_holds *holds);

/* What is left of a call that failed. Both parts are owned, and either may be missing. */
struct worker_failure {
  value_t results;
  struct failure *failure;
};

/* Pops the error of a call, lists its failure, and releases the locks that it took. */
INTERNAL struct worker_failure worker_catch(lua_State *L, tram_tx *tx,
                                            const struct worker_holds *holds);

/* Both take over what they are given, and leave an outcome that is settled as it is. */
INTERNAL void worker_settle(tram_tx *tx, tram_promise *outcome, uint64_t status, value_t value);
INTERNAL void worker_reject(tram_tx *tx, tram_promise *outcome, struct worker_failure failed);

#endif
