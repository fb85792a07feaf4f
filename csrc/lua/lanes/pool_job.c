#include "pool_job.h"

#include "../call/call.h"
#include "function_cache.h"

/* What a job holds after its promise. With no function of its own, that is the first value. */
enum { JOB_VALUES = 1, JOB_FUNCTION, JOB_PARTS };

/* Whether a value is small, and has no function in it: then it can share nothing with a function
 * that the cache knows, and the two may be sent apart. */
static bool job_is_small_data(lua_State *L, int index, int *budget) {
  int type = lua_type(L, index), top = lua_gettop(L);
  if (type != LUA_TTABLE) return type != LUA_TFUNCTION;
  bool is_data = lua_checkstack(L, 3) && !lua_getmetatable(L, index);
  if (is_data) lua_pushnil(L);
  for (; is_data && lua_next(L, index); lua_settop(L, top + 1))
    is_data = --*budget > 0 && job_is_small_data(L, top + 1, budget) &&
              job_is_small_data(L, top + 2, budget);
  lua_settop(L, top);
  return is_data;
}

value_t job_new(lua_State *L, int first, int count) {
  handle_new(L, &promise_type);
  tram_promise *outcome = object_new(&promise_type, sizeof *outcome);
  handle_adopt(L, outcome);
  int top = lua_gettop(L), budget = 64;
  bool may_part = true;
  for (int i = 1; may_part && i < count; i++) may_part = job_is_small_data(L, first + i, &budget);
  value_t function = may_part ? function_cache_encode(L, first) : VALUE_NIL;
  int skipped = function != VALUE_NIL;
  value_t values =
      transfer_encode_list(L, first + skipped, count - skipped, "argument", 1 + skipped);
  lua_settop(L, top);
  struct box *job = box_new(KIND_PACK, 0, skipped ? JOB_PARTS : JOB_FUNCTION);
  if (!job) {
    value_release(values);
    raise_status(L, TRAM_ENOMEM);
  }
  shared_retain(job->held[0] = &outcome->object.shared);
  job->held[JOB_VALUES] = value_shared(values);
  if (skipped) shared_retain(job->held[JOB_FUNCTION] = value_shared(function));
  atomic_init(&job->shared.weight, shared_weight(&job->shared) + value_weight(values));
  return value_of_shared(&job->shared);
}

struct job_call {
  tram_tx *tx;
  struct box *job;
  struct worker_holds holds;
  uint64_t status;
  value_t results;
};

/* One result is stored as it is, as promise:resolve does. */
static int job_perform(lua_State *L) {
  struct job_call *call = lua_touserdata(L, 1);
  struct box *job = call->job;
  worker_note_holds(L, call->tx, &call->holds);
  if (job->held_count == JOB_PARTS)
    function_cache_decode(L, value_of_shared(job->held[JOB_FUNCTION]));
  transfer_push_list(L, value_of_shared(job->held[JOB_VALUES]));
  lua_call(L, lua_gettop(L) - 2, LUA_MULTRET);
  int count = lua_gettop(L) - 1;
  if (count > 1) luaL_checkstack(L, LUA_MINSTACK, "too many results");
  call->status = PROMISE_RESOLVED | (count == 1 ? 0 : PROMISE_HAS_LIST);
  call->results = count == 1 ? transfer_encode(L, 2, "result", 1)
                             : transfer_encode_list(L, 2, count, "result", 1);
  return 0;
}

void job_prepare(lua_State *L) { compat_keep_cfunction(L, job_perform); }

void job_run(lua_State *L, tram_tx *tx, struct box *job, int handler) {
  struct job_call call = {.tx = tx, .job = job};
  tram_promise *outcome = (tram_promise *)object_of(job_outcome(job));
  lua_pushcfunction(L, job_perform);
  lua_pushlightuserdata(L, &call);
  if (lua_pcall(L, 1, 0, handler) == LUA_OK)
    worker_settle(tx, outcome, call.status, call.results);
  else
    worker_reject(tx, outcome, worker_catch(L, tx, &call.holds));
  if (call.holds.list.items) worker_forget_holds(&call.holds);
}
