#include "task.h"

#include "../call/call.h"
#include "../call/cancelled.h"
#include "../lanes/cancel.h"
#include "../lanes/coroutine.h"
#include "../vm/guard.h"

static char task_metatable_key; /* in the registry */

/* ---- Contexts. One has no owner once it is finalized. ---- */

static struct owner *task_owner(lua_State *L) {
  struct counted_owner *counted = ((struct context *)lua_touserdata(L, 1))->owner;
  return counted ? &counted->owner : NULL;
}

static int task_release_locks(lua_State *L) {
  struct owner *owner = task_owner(L);
  tram_tx *tx = owner && owner->review ? tx_idle() : tx_of_thread;
  if (owner && tx) owner_end(owner, tx);
  return 0;
}

static int task_free_context(lua_State *L) {
  struct context *context = lua_touserdata(L, 1);
  struct state *state = state_of(L);
  if (!context->owner) return 0;
  if (state->running == context) state->running = &state->main;
  struct thread *thread = tx_of_thread ? tx_of_thread->thread : NULL;
  if (thread && thread->pinned == context->owner) thread_unpin(thread);
  /* A task may close its own state, by os.exit. */
  if (thread && thread->running == &context->owner->owner) thread->running = &thread->own;
  task_release_locks(L);
  shared_release(context->owner);
  context->owner = NULL;
  return 0;
}

static int task_new_context(lua_State *L) {
  struct context *context = guard_new(L, sizeof *context, task_free_context);
  if (!(context->owner = owner_new())) raise_status(L, TRAM_ENOMEM);
  return 1;
}

static int task_holds_locks(lua_State *L) {
  struct owner *owner = task_owner(L);
  if (owner && owner->review) owner->review(owner, context_tx(L), false);
  lua_pushboolean(L, owner && owner->locks.count > 0);
  return 1;
}

static int task_cancel(lua_State *L) {
  struct owner *owner = task_owner(L);
  if (owner) atomic_store(&owner->cancelled, true);
  return 0;
}

/* For a task that has cancelled itself: raises now, or else as soon as it may. */
static int task_heed_cancellation(lua_State *L) {
  struct state *state = state_of(L);
  tram_tx *tx = context_tx_in(L, state);
  if (cancelled_is_pending(state, tx) && cancelled_may_raise(L, tx))
    raise_status(L, TRAM_ECANCELLED);
  cancel_check(L, state, tx);
  return 0;
}

static int task_must_stop(lua_State *L) {
  lua_pushboolean(L, tx_must_stop(context_tx(L)));
  return 1;
}

static int task_raise_cancelled(lua_State *L) { raise_status(L, TRAM_ECANCELLED); }

/* Whether the running owner's cancellation is what the error is. */
static int task_was_cancelled(lua_State *L) {
  lua_pushboolean(L, cancelled_test(L, 1) && state_of(L)->running->cancel_raised);
  return 1;
}

static int task_shield(lua_State *L) {
  tram_tx *tx = context_tx(L);
  context_will_hold(L, state_of(L), tx);
  tx_owner(tx)->shields += (unsigned)lua_tointeger(L, 1);
  return 0;
}

/* ---- Running ---- */

/* Its arguments are a coroutine, its context (nil for the caller's), and what to resume it with.
 * Returns as coroutine.resume does, but nil if the coroutine is not suspended. */
static int task_resume(lua_State *L) {
  lua_State *co = lua_tothread(L, 1);
  if (!coroutine_can_resume(co)) return lua_pushnil(L), 1;
  struct state *state = state_of(L);
  tram_tx *tx = context_tx_in(L, state);
  struct context *context = lua_touserdata(L, 2), *enclosing = state->running;
  struct slice slice = state->slice;
  struct owner *owner = NULL;
  if (context) {
    if (context->owner) owner = thread_switch(tx->thread, &context->owner->owner);
    state->running = context;
    state->slice = (struct slice){.calls_left = SLICE_FIRST_CALLS, .is_task = true};
  }
  int count = coroutine_enter(L, state, tx, co, lua_gettop(L) - 2);
  if (owner) thread_switch(tx->thread, owner);
  /* An event loop's coroutine may have been collected meanwhile. Its next call finds it again. */
  state->running = slice.is_task ? enclosing : &state->main;
  state->slice = slice;
  cancel_check(L, state, tx);
  lua_pushboolean(L, count >= 0);
  lua_replace(L, 2);
  return lua_gettop(L) - 1;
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

/* Its argument is a list, with its length in `n`. */
static int task_unpack(lua_State *L) {
  lua_getfield(L, 1, "n");
  int count = (int)lua_tointeger(L, -1);
  luaL_checkstack(L, count, "too many results");
  for (int i = 1; i <= count; i++) lua_rawgeti(L, 1, i);
  return count;
}

void task_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"new_context", task_new_context},
                                       {"release_locks", task_release_locks},
                                       {"holds_locks", task_holds_locks},
                                       {"cancel", task_cancel},
                                       {"heed_cancellation", task_heed_cancellation},
                                       {"must_stop", task_must_stop},
                                       {"raise_cancelled", task_raise_cancelled},
                                       {"was_cancelled", task_was_cancelled},
                                       {"shield", task_shield},
                                       {"resume", task_resume},
                                       {"in_transaction", context_in_transaction},
                                       {"new_outcome", task_new_outcome},
                                       {"settle", task_settle},
                                       {"unpack", task_unpack},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &task_metatable_key);
  lua_setfield(L, -2, "Task");
}
