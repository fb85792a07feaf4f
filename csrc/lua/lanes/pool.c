#include "pool.h"

#include "../../os/processors.h"
#include "../../os/signals.h"
#include "../call/call.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "pool_job.h"
#include "pool_map.h"
#include "spawn.h"

#include <errno.h>

enum { POOL_BACKLOG_PER_WORKER = 16 };

/* Every copy of a pool holds its core and no worker does, so that dies with the last copy, whether
 * that was in a lane or inside another object. */
struct pool_core {
  struct object object;
  struct crew *crew;     /* counted, as the lanes are */
  pthread_mutex_t mutex; /* for starting them */
  _Atomic size_t started;
  unsigned generation; /* of the process that its workers' group is for */
  struct lane *lanes[];
};

static void *pool_close_jobs(void *jobs) {
  (void)tram_queue_close(jobs);
  shared_release(jobs);
  return NULL;
}

/* A destructor may not run a transaction, so a thread does. Without one, the workers stay asleep
 * until the state that made the pool closes. */
static void pool_close_later(tram_queue *jobs) {
  pthread_t closer;
  if (cell_committed(&jobs->tail.count) & QUEUE_CLOSED) return;
  shared_retain(&jobs->object.shared);
  if (signals_start_thread(&closer, 0, pool_close_jobs, jobs))
    shared_release(jobs);
  else
    pthread_detach(closer);
}

static void pool_core_destroy(struct shared *shared) {
  struct pool_core *core = (struct pool_core *)object_of(shared);
  if (core->crew) {
    if (atomic_load(&core->started)) pool_close_later(core->crew->jobs);
    for (size_t i = 0; i < core->crew->size && core->lanes[i]; i++) shared_release(core->lanes[i]);
    shared_release(core->crew);
  }
  pthread_mutex_destroy(&core->mutex);
  object_free(shared);
}

static const struct shared_type pool_core_type = {.name = "pool's core",
                                                  .destroy = pool_core_destroy};

/* ---- Using a pool, which is argument 1 ---- */

/* Pushes a field of the pool, which must be a handle of `type`. */
static struct handle *pool_push_part(lua_State *L, const char *name,
                                     const struct shared_type *type) {
  struct handle *part = NULL;
  if (lua_istable(L, 1) && lua_getfield(L, 1, name) == LUA_TUSERDATA) part = handle_test(L, -1);
  if (part && !part->object) raise_status(L, STATUS_FINALIZED);
  if (part && part->object->type == type) return part;
  luaL_error(L, "pool expected, got %s", handle_type_name(L, 1));
  abort(); /* luaL_error does not return, but is not declared so */
}

static struct pool_core *pool_push_core(lua_State *L) {
  return (struct pool_core *)object_of(pool_push_part(L, "core", &pool_core_type)->object);
}

static void pool_push_refusal(lua_State *L, struct crew *crew) {
  static const char closed[] = "cannot submit a job: the pool is closed";
  static const char stopped[] = ", as a worker was cancelled, or the Lua state that made it has "
                                "closed (a pool with 'detach = true' outlives that)";
  struct failure *failure = atomic_load(&crew->failure);
  luaL_where(L, 1);
  if (failure) {
    failure_unlist(failure);
    lua_pushfstring(L, "%s, as a worker failed: %s", closed, failure_text(failure));
  } else {
    lua_pushfstring(L, "%s%s", closed, atomic_load(&crew->is_stopped) ? stopped : "");
  }
  lua_concat(L, 2);
}

/* The state that made it before a fork may have closed, as that of nginx's last configuration has.
 * So in the child, it belongs to the first that uses it. Call with the mutex held. */
static int pool_start_adopted(struct pool_core *core, struct lane_group *group) {
  for (size_t i = 0; i < core->crew->size; i++) {
    shared_release(core->lanes[i]->setup.group);
    shared_retain((struct shared *)(core->lanes[i]->setup.group = group));
  }
  core->generation = fork_generation;
  return lane_start(core->lanes[0]);
}

/* Workers start at the first job, so that a pool which has had none leaves the process free to
 * fork. That needs no undoing, and so may happen in a transaction. */
static void pool_start(lua_State *L, struct pool_core *core) {
  if (likely(atomic_load(&core->started) == core->crew->size)) return;
  struct crew *crew = core->crew;
  struct lane_group *own = fork_generation ? lane_group_get(L, false) : NULL;
  pthread_mutex_lock(&core->mutex);
  size_t next = atomic_load(&core->started);
  int error = next < crew->size && atomic_load(&crew->is_stopped) ? ECANCELED : 0;
  while (!error && next < crew->size) {
    error = lane_start(core->lanes[next]);
    if (error == ECANCELED && !next && core->generation != fork_generation)
      error = pool_start_adopted(core, own);
    next += !error;
  }
  if (own) shared_release(own);
  atomic_store(&core->started, next);
  /* Fewer workers could not run as many jobs side by side, so they are not kept. */
  if (error == ECANCELED || (error && next)) atomic_store(&crew->is_stopped, true);
  pthread_mutex_unlock(&core->mutex);
  if (!error) return;
  for (size_t i = 0; i < next; i++) lane_cancel(core->lanes[i]);
  if (error == ECANCELED) pool_push_refusal(L, crew), lua_error(L);
  spawn_refuse(L, error);
}

/* (pool), once it is closed: ends the workers that never started. */
static int pool_dismiss(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct pool_core *core = pool_push_core(L);
  pthread_mutex_lock(&core->mutex);
  size_t next = atomic_exchange(&core->started, core->crew->size);
  pthread_mutex_unlock(&core->mutex);
  for (; next < core->crew->size; next++) lane_settle(core->lanes[next], tx, PROMISE_RESOLVED);
  return 0;
}

static int pool_put_step(struct call *call, void *jobs) {
  tram_queue *queue = (tram_queue *)object_of(jobs);
  int result = map_await_room(call->tx, queue, call->given);
  return result ? result : queue_put(call->tx, queue, call->given);
}

/* It returns the value on top of the stack. */
INLINE int pool_put_finish(struct call *call) {
  int result = call_run(call, pool_put_step, CALL_GIVES);
  if (result != TRAM_ECLOSED) return result ? call_refuse(call, result) : call_return(call, 1);
  value_release(call->given);
  call->given = VALUE_NIL;
  pool_push_refusal(call->L, pool_push_core(call->L)->crew);
  return call_refuse(call, STATUS_RAISED);
}

static struct call pool_begin_put(lua_State *L) {
  luaL_checkstack(L, LUA_MINSTACK, "too many arguments");
  struct call call = call_new(L);
  pool_start(L, pool_push_core(L));
  call.self = pool_push_part(L, "jobs", &queue_type);
  return call;
}

static int pool_submit(lua_State *L) {
  int count = lua_gettop(L) - 1;
  if (unlikely(lua_type(L, 2) != LUA_TFUNCTION)) {
    pool_push_core(L);
    lua_pop(L, 1);
    if (count < 1 || state_of(L)->hooks.is_bare_table(L, 2) || !luaL_getmetafield(L, 2, "__call"))
      luaL_error(L, "bad argument #1 to 'submit' (function expected, got %s)",
                 count < 1 ? "nil" : luaL_typename(L, 2));
  }
  struct call call = pool_begin_put(L);
  call.given = job_new(L, 2, count);
  return call_finish(&call, pool_put_finish);
}

/* (pool, batch) */
static int pool_put_batch(lua_State *L) {
  struct call call = pool_begin_put(L);
  call_give(&call, 2);
  return call_finish(&call, pool_put_finish);
}

/* (pool, f) */
static int pool_new_map(lua_State *L) {
  map_push(L, pool_push_core(L)->crew, 2);
  return 2;
}

/* (pool): whether the caller is one of its workers. */
static int pool_is_own(lua_State *L) {
  lua_pushboolean(L, pool_push_core(L)->crew == worker_self.crew);
  return 1;
}

/* ---- The module ---- */

static void pool_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"submit", pool_submit},
                                       {"put_batch", pool_put_batch},
                                       {"new_map", pool_new_map},
                                       {"is_own", pool_is_own},
                                       {"dismiss", pool_dismiss},
                                       {"in_transaction", context_in_transaction},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  map_open_script(L);
  wrap_fields(L);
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

/* ---- Making one ---- */

/* Argument `index`, or with `options` the option `name`; `usual` if that is nil. */
static uint64_t pool_read_count(lua_State *L, int options, int index, const char *name,
                                uint64_t usual) {
  if (!options)
    return lua_isnil(L, index) ? usual
                               : check_count(L, index, 1, lua_pushfstring(L, "the %s", name));
  return check_count_option(L, options, name) ? (uint64_t)lua_tointeger(L, -1) : usual;
}

/* Pushes the core, and the list of its lanes. */
static void pool_hire(lua_State *L, tram_queue *jobs, size_t size, const char *name,
                      const struct lane_setup *setup) {
  handle_new(L, &pool_core_type);
  struct pool_core *core = object_new(&pool_core_type, sizeof *core + size * sizeof(struct lane *));
  if (core) pthread_mutex_init(&core->mutex, NULL);
  if (core) core->generation = fork_generation;
  handle_adopt(L, core);
  if (!(core->crew = crew_new(jobs, size, name ? name : ""))) raise_status(L, TRAM_ENOMEM);
  lua_createtable(L, (int)size, 0);
  for (size_t i = 0; i < size; i++) {
    const char *title = lua_pushfstring(L, "%s %d", name ? name : "pool worker", (int)i + 1);
    struct lane *lane = core->lanes[i] = lane_new(title, setup);
    if (!lane) raise_status(L, TRAM_ENOMEM);
    lane->role = &worker_role;
    shared_retain(lane->employer = &core->crew->shared);
    handle_push(L, &lane->outcome.object.shared);
    lua_rawseti(L, -3, (lua_Integer)i + 1);
    lua_pop(L, 1);
  }
}

static int pool_new(lua_State *L) {
  enum { MOST_WORKERS = 1 << 22 }; /* as many threads as Linux can number */
  static const char *const known[] = {"size", "backlog", "name", "init", "globals", "detach", NULL};
  int options = lua_istable(L, 1);
  lua_settop(L, 2);
  if (options) check_options(L, options, known);
  luaL_argcheck(L, !options || lua_isnil(L, 2), 2, "give the backlog among the options");
  uint64_t size = pool_read_count(L, options, 1, "size", 0);
  if (!size) size = processors_usable();
  luaL_argcheck(L, size <= MOST_WORKERS, 1, "the size is more than a system has threads");
  uint64_t backlog = pool_read_count(L, options, 2, "backlog", size * POOL_BACKLOG_PER_WORKER);
  if (context_tx(L)->depth)
    return luaL_error(L, "cannot start a pool inside a transaction, which may rerun; "
                         "start it from tram.atomic_defer");
  check_option(L, options, "name", LUA_TSTRING);
  const char *name = lua_tostring(L, -1);
  struct lane_setup *setup = spawn_push_setup(L, options);
  lua_createtable(L, 0, 3);
  int pool = lua_gettop(L);
  handle_new(L, &queue_type);
  tram_queue *jobs = queue_new(backlog);
  handle_adopt(L, jobs);
  pool_hire(L, jobs, (size_t)size, name, setup);
  lane_setup_release(setup);
  lua_setfield(L, pool, "workers");
  lua_setfield(L, pool, "core");
  lua_setfield(L, pool, "jobs");
  pool_push_class(L);
  lua_setmetatable(L, pool);
  return slice_return(L, 1);
}

void pool_open(lua_State *L) {
  handle_define(L, &pool_core_type, (const luaL_Reg[]){{NULL, NULL}});
  map_open(L);
  lua_pushcfunction(L, pool_new);
  lua_setfield(L, -2, "pool");
}
