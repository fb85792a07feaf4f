/* tram.run, go and loop, and what lua/tram/task.lua needs from C to run a task: an owner for
 * its locks and its cancellation, and an outcome that can be joined in a transaction. */
#include "binding.h"
#include "cancel.h"
#include "coroutine.h"
#include "park.h"
#include "runtime.h"

/* Registry keys: the function that finds the owner under an event loop; the tasks' metatable. */
static char task_owner_hook_key, task_metatable_key;

enum {
  TASK_FIRST_FUEL = 4, /* calls before the first look at the clock: most turns have fewer */
  TASK_FUEL = 64,      /* calls between looks at the clock */
  TASK_SLICE = 1000000 /* nanoseconds that a task may run before its siblings get a turn */
};

/* ---- Owners ---- */

static int task_end_owner(lua_State *L) {
  struct owner *owner = lua_touserdata(L, 1);
  tram_tx *tx = owner->review ? tx_idle() : tx_of_thread;
  if (tx) owner_end(owner, tx);
  return 0;
}

static int task_free_owner(lua_State *L) {
  tram_tx *home = tx_of_thread ? tx_of_thread->home : NULL;
  if (home && home->running == lua_touserdata(L, 1)) home->running = &home->thread;
  return task_end_owner(L);
}

static int task_new_owner(lua_State *L) {
  runtime_new_guard(L, sizeof(struct owner), task_free_owner);
  return 1;
}

static int task_holds_locks(lua_State *L) {
  struct owner *owner = lua_touserdata(L, 1);
  if (owner->review) owner->review(owner, call_tx(L), false);
  lua_pushboolean(L, owner->locks.count > 0);
  return 1;
}

static int task_cancel(lua_State *L) {
  struct owner *owner = lua_touserdata(L, 1);
  atomic_store(&owner->cancelled, true);
  return 0;
}

/* For a task that has cancelled itself: raises now, or else as soon as it may. */
static int task_heed_cancellation(lua_State *L) {
  tram_tx *tx = call_tx(L);
  if (cancel_is_pending(tx) && cancel_may_raise(L, tx)) raise_status(L, TRAM_ECANCELLED);
  cancel_check(tx, L);
  return 0;
}

static int task_must_stop(lua_State *L) {
  lua_pushboolean(L, tx_must_stop(call_tx(L)));
  return 1;
}

static int task_raise_cancelled(lua_State *L) { raise_status(L, TRAM_ECANCELLED); }

/* Whether the running owner's cancellation is what the error is. */
static int task_was_cancelled(lua_State *L) {
  lua_pushboolean(L, raise_is_cancelled(L, 1) && tx_owner(call_tx(L))->cancel_raised);
  return 1;
}

static int task_lane_is_cancelled(lua_State *L) {
  lua_pushboolean(L, cancel_own_lane && atomic_load(&cancel_own_lane->tx->thread.cancelled));
  return 1;
}

static int task_shield(lua_State *L) {
  tram_tx *tx = call_tx(L);
  call_will_hold(L, tx);
  tx_owner(tx)->shields += (unsigned)lua_tointeger(L, 1);
  return 0;
}

/* ---- Running ---- */

/* Its arguments are a coroutine, its owner (nil for the caller's), and what to resume it with.
 * Returns as coroutine.resume does, but nil if the coroutine is not suspended. */
static int task_resume(lua_State *L) {
  lua_State *co = lua_tothread(L, 1);
  if (!coroutine_can_resume(co)) return lua_pushnil(L), 1;
  tram_tx *home = call_tx(L)->home;
  struct owner *enclosing = home->running;
  struct slice slice = home->slice;
  if (!lua_isnil(L, 2)) {
    home->running = lua_touserdata(L, 2);
    home->slice = (struct slice){.fuel = TASK_FIRST_FUEL, .is_task = true};
  }
  int count = coroutine_enter(L, home, co, lua_gettop(L) - 2);
  home->running = enclosing;
  home->slice = slice;
  cancel_check(home, L);
  lua_pushboolean(L, count >= 0);
  lua_replace(L, 2);
  return lua_gettop(L) - 1;
}

COLD int call_pause(struct call *call, int count) {
  lua_State *L = call->L;
  struct slice *slice = &call->tx->slice;
  slice->fuel = call->tx->depth ? 1 : TASK_FUEL;
  if (call->tx->depth || compat_in_finalizer(L)) return count;
  nanos_t now = clock_now();
  if (!slice->ends) {
    slice->ends = now + TASK_SLICE;
    slice->fuel = 1; /* its calls may be far apart */
  }
  if (now < slice->ends || !lua_checkstack(L, 2 * LUA_MINSTACK)) return count;
  slice->ends = 0;
  slice->fuel = TASK_FIRST_FUEL;
  return runtime_tail_call(L, "pause", lua_gettop(L) - count + 1, call->trampolined);
}

/* An event loop resumes its coroutines unseen, so each call has to ask whose it is. */
NOINLINE void call_find_owner(lua_State *L, tram_tx *tx, bool to_hold) {
  tram_tx *home = tx->home;
  if (home->slice.is_task || (tx->depth && !to_hold) || compat_in_finalizer(L)) return;
  struct owner *owner = NULL;
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &task_owner_hook_key) == LUA_TFUNCTION) {
    lua_pushboolean(L, to_hold);
    lua_call(L, 1, 1);
    owner = lua_touserdata(L, -1);
  }
  lua_pop(L, 1);
  home->running = owner ? owner : &home->thread;
  if (!owner || !home->slice.fuel) home->slice.fuel = owner ? TASK_FIRST_FUEL : 0;
}

const void *task_guest_line(lua_State *L) {
  const tram_tx *home = tx_of_thread->home;
  if (!home->has_guest_loop || home->slice.is_task) return NULL;
  int top = lua_gettop(L);
  const void *line = NULL;
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &task_owner_hook_key) == LUA_TFUNCTION) {
    lua_call(L, 0, 2);
    line = lua_topointer(L, -1);
  }
  lua_settop(L, top);
  return line;
}

static int task_set_owner_hook(lua_State *L) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, &task_owner_hook_key);
  call_tx(L)->home->has_guest_loop = true;
  return 0;
}

static int task_in_transaction(lua_State *L) {
  lua_pushboolean(L, call_tx(L)->depth > 0);
  return 1;
}

bool task_test(lua_State *L, int index) {
  if (!lua_istable(L, index) || !lua_getmetatable(L, index)) return false;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &task_metatable_key);
  bool is_task = lua_rawequal(L, -1, -2);
  lua_pop(L, 2);
  return is_task;
}

/* ---- Outcomes. A task's is a lane with no thread, so its failure is reported alike. ---- */

static int task_new_outcome(lua_State *L) {
  handle_new(L, &lane_type);
  struct lane *outcome = lane_new(NULL, NULL);
  if (outcome) outcome->is_task = true;
  handle_adopt(L, outcome);
  return 1;
}

/* Its arguments are an outcome, a status, and for a failure, its report. */
static int task_settle(lua_State *L) {
  static const char *const statuses[] = {"running", "done", "failed", "cancelled", NULL};
  struct lane *outcome = (struct lane *)handle_check(L, 1, &lane_type)->object;
  enum promise_status status = (enum promise_status)luaL_checkoption(L, 2, NULL, statuses);
  if (cell_committed(&outcome->outcome.status) != PROMISE_PENDING) return 0;
  tram_tx *tx = tx_idle();
  if (!tx) raise_status(L, TRAM_ENOMEM);
  if (status == PROMISE_REJECTED) outcome->report = strdup(luaL_optstring(L, 3, ""));
  lane_settle(outcome, tx, status);
  return 0;
}

/* ---- The module's functions ---- */

static int task_start(lua_State *L, const char *name) {
  check_callable(L, 1);
  if (call_tx(L)->depth)
    return luaL_error(L, "cannot start a task inside a transaction, which may rerun; start it from "
                         "tram.atomic_defer");
  return runtime_tail_call(L, name, 1, false);
}

static int task_go(lua_State *L) { return task_start(L, "go"); }

static int task_run(lua_State *L) {
  if (compat_in_finalizer(L) || call_tx(L) != tx_of_thread->home)
    return luaL_error(L,
                      "tram.run cannot be called from a finalizer, or a module loaded for a value");
  return task_start(L, "run");
}

static int task_loop(lua_State *L) { return runtime_tail_call(L, "loop", 1, false); }

void task_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"run", task_run}, {"go", task_go}, {"loop", task_loop}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}

void task_open_core(lua_State *L) {
  static const luaL_Reg functions[] = {{"new_owner", task_new_owner},
                                       {"end_owner", task_end_owner},
                                       {"holds_locks", task_holds_locks},
                                       {"cancel", task_cancel},
                                       {"heed_cancellation", task_heed_cancellation},
                                       {"must_stop", task_must_stop},
                                       {"raise_cancelled", task_raise_cancelled},
                                       {"was_cancelled", task_was_cancelled},
                                       {"lane_is_cancelled", task_lane_is_cancelled},
                                       {"shield", task_shield},
                                       {"resume", task_resume},
                                       {"set_owner_hook", task_set_owner_hook},
                                       {"in_transaction", task_in_transaction},
                                       {"new_outcome", task_new_outcome},
                                       {"settle", task_settle},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &task_metatable_key);
  lua_setfield(L, -2, "Task");
}
