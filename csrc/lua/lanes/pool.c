#include "pool.h"

#include "../../data/queue.h"
#include "../call/call.h"
#include "../vm/script.h"
#include "spawn.h"

#include <pthread.h>
#include <sched.h>

/* ---- The closer. Every copy of a pool holds it and no worker does, so it dies with the last
 * copy, whether that was in a lane or inside another object. ---- */

struct closer {
  struct object object;
  tram_queue *jobs;
};

static void *closer_close_jobs(void *jobs) {
  (void)tram_queue_close(jobs);
  shared_release(jobs);
  return NULL;
}

/* A destructor may not run a transaction, so a thread does. Without one, the workers stay asleep
 * until the state that spawned them closes. */
static void closer_destroy(struct shared *shared) {
  tram_queue *jobs = ((struct closer *)object_of(shared))->jobs;
  object_free(shared);
  pthread_t closer;
  bool is_closed = cell_committed(&jobs->tail.count) & QUEUE_CLOSED;
  if (is_closed || pthread_create(&closer, NULL, closer_close_jobs, jobs))
    shared_release(jobs);
  else
    pthread_detach(closer);
}

static const struct shared_type closer_type = {.name = "closer", .destroy = closer_destroy};

static int closer_new(lua_State *L) {
  handle_new(L, &closer_type);
  struct shared *jobs = handle_check(L, 1, &queue_type)->object;
  struct closer *closer = object_new(&closer_type, sizeof *closer);
  if (closer) {
    shared_retain(jobs);
    closer->jobs = (tram_queue *)object_of(jobs);
  }
  handle_adopt(L, closer);
  return 1;
}

/* ---- A worker that has run out of memory may be unable to run any Lua, but somebody is waiting
 * for its jobs. A promise that is rejected with no reason says "not enough memory". ---- */

static int pool_reject_step(tram_tx *tx, void *promise) {
  return promise_settle(tx, promise, PROMISE_REJECTED, VALUE_NIL);
}

static int pool_reject_bare(lua_State *L) {
  struct shared *outcome = handle_check(L, 1, &promise_type)->object;
  scope_run(context_tx(L), SCOPE_OBJECTS_ONLY, pool_reject_step, outcome);
  return 0;
}

static int pool_close_step(tram_tx *tx, void *jobs) { return queue_close(tx, jobs); }

/* Of a job's two promises, only its outcome is still open. */
static int pool_drop_job_step(tram_tx *tx, void *jobs) {
  value_t job;
  int result = queue_get(tx, jobs, &job, true);
  const struct box *box = result == 0 && value_is_box(job) ? value_box(job) : NULL;
  for (size_t i = 0; box && i < box->held_count; i++)
    if (box->held[i]->type == &promise_type && pool_reject_step(tx, box->held[i]) == TRAM_EUNWIND)
      return TRAM_EUNWIND;
  return result;
}

/* A take needs room to note its garbage. That was set aside while there was memory, and a flush
 * gives it back as soon as the attempts that are running have ended. */
static void pool_drop_jobs(tram_tx *tx, struct shared *jobs) {
  tx->thread->own.shields++;
  scope_run(tx, SCOPE_OBJECTS_ONLY, pool_close_step, jobs);
  for (int result = 0; result == 0 || result == TRAM_ENOMEM;) {
    if (result) sched_yield();
    limbo_flush(&tx->limbo);
    result = scope_run(tx, SCOPE_OBJECTS_ONLY, pool_drop_job_step, jobs);
  }
  tx->thread->own.shields--;
}

/* As tram.spawn, with the queue of jobs as the last argument. */
static int pool_spawn_worker(lua_State *L) {
  return spawn_lane(L, pool_drop_jobs, handle_check(L, lua_gettop(L), &queue_type)->object);
}

/* ---- The module ---- */

static int pool_stop_if_cancelled(lua_State *L) {
  if (tx_is_cancelled(context_tx(L))) raise_status(L, TRAM_ECANCELLED);
  return 0;
}

static void pool_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"closer", closer_new},
                                       {"spawn_worker", pool_spawn_worker},
                                       {"reject_bare", pool_reject_bare},
                                       {"stop_if_cancelled", pool_stop_if_cancelled},
                                       {"in_transaction", context_in_transaction},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  state_push_module(L);
  lua_setfield(L, -2, "tram");
}

SCRIPT_SOURCE(tram_pool_source, "csrc/lua/lanes/pool.lua");
static const struct script pool_script = {pool_open_script, {tram_pool_source}};

void pool_push_class(lua_State *L) {
  script_push(L, &pool_script);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_pushvalue(L, -2);
  lua_setfield(L, -2, POOL_MODULE);
  lua_pop(L, 1);
}

bool pool_test(lua_State *L, int index) {
  if (!lua_istable(L, index) || !lua_getmetatable(L, index)) return false;
  script_push_if_loaded(L, &pool_script);
  bool is_pool = lua_rawequal(L, -1, -2);
  lua_pop(L, 2);
  return is_pool;
}

static int pool_new(lua_State *L) {
  uint64_t size = lua_isnoneornil(L, 1) ? cpu_count() : check_count(L, 1, 1, "the size");
  if (!lua_isnoneornil(L, 2)) check_count(L, 2, 1, "the backlog");
  if (context_tx(L)->depth)
    return luaL_error(L, "cannot start a pool inside a transaction, which may rerun; "
                         "start it from tram.atomic_defer");
  lua_settop(L, 2);
  pool_push_class(L);
  lua_getfield(L, -1, "new");
  lua_pushinteger(L, (lua_Integer)size);
  lua_pushvalue(L, 2);
  lua_call(L, 2, 1);
  return 1;
}

void pool_open(lua_State *L) {
  handle_define(L, &closer_type, (const luaL_Reg[]){{NULL, NULL}});
  lua_pushcfunction(L, pool_new);
  lua_setfield(L, -2, "pool");
}
