#include "task.h"

#include "../call/cancelled.h"
#include "../lanes/cancel.h"
#include "../vm/guard.h"
#include "park.h"
#include "scheduler.h"

/* Registry keys: the metatables of a task's record and of its userdata. */
static char task_metatable_key, task_context_key;

/* ---- Contexts. Each function's first argument is one. ---- */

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
  if (!context->owner) return 0;
  if (lua_rawlen(L, 1) == sizeof(struct task)) scheduler_abandon(&((struct task *)context)->parked);
  struct thread *thread = tx_of_thread ? tx_of_thread->thread : NULL;
  if (thread && thread->acting.pinned == context->owner) thread_unpin(thread);
  /* A task may close its own state, by os.exit. */
  if (thread && thread->acting.owner == &context->owner->owner) thread->acting.owner = &thread->own;
  task_release_locks(L);
  shared_release(context->owner);
  context->owner = NULL;
  return 0;
}

static void *task_push_context(lua_State *L, size_t size) {
  struct context *context = guard_new(L, size, task_free_context);
  if (!(context->owner = owner_new())) raise_status(L, TRAM_ENOMEM);
  return context;
}

static int task_new_context(lua_State *L) {
  task_push_context(L, sizeof(struct context));
  return 1;
}

/* Gives up the deferred calls that it is making, and its places at conds and barriers. The second
 * argument says whether it was waiting. */
static int task_release_guards(lua_State *L) {
  struct owner *owner = task_owner(L);
  if (owner && (owner->shields || lua_toboolean(L, 2)))
    context_release_guards(L, owner_as_counted(owner));
  return 0;
}

/* Those of a deferred call count. */
static int task_holds_locks(lua_State *L) {
  struct owner *owner = task_owner(L);
  if (owner && owner->review) owner->review(owner, context_tx(L), false);
  lua_pushboolean(L, owner && (owner->locks.count > 0 || owner->shields));
  return 1;
}

/* ---- A task's life. Each function's first argument is its userdata. ---- */

/* The tasks of one tram.run. */
struct group {
  struct link tasks;
  bool is_cancelled;
};

/* The task's coroutine is being closed. The scheduler will find it dead. */
static int task_on_close(lua_State *L) {
  struct task *task = lua_touserdata(L, 1);
  scheduler_abandon(&task->parked);
  if (task->co) scheduler_wake(state_of(L)->scheduler, task->slot);
  return 0;
}

static int task_new(lua_State *L) {
  struct task *task = task_push_context(L, sizeof *task);
  list_init(&task->in_group);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &task_context_key) == LUA_TNIL) {
    lua_createtable(L, 0, 2);
    luaL_getmetafield(L, -3, "__gc");
    lua_setfield(L, -2, "__gc");
    lua_pushcfunction(L, task_on_close);
    lua_setfield(L, -2, "__close");
    lua_replace(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &task_context_key);
  }
  lua_setmetatable(L, -2);
  return 1;
}

/* The rest are its group or nil, its coroutine, and what to resume that with, of which the first is
 * its record. If this raises, nothing has started. */
static int task_start(lua_State *L) {
  struct state *state = state_of(L);
  struct scheduler *scheduler = state->scheduler;
  struct task *task = lua_touserdata(L, 1);
  struct group *group = lua_touserdata(L, 2);
  lua_State *co = lua_tothread(L, 3);
  int count = lua_gettop(L) - 3;
  if (scheduler->is_closed) return luaL_error(L, "cannot start a task: the Lua state is closing");
  if (!co || !lua_checkstack(co, count)) return luaL_error(L, "too many arguments for a task");
  lua_pushvalue(L, 4);
  task->slot = run_queue_add(L, &scheduler->queue, task);
  task->co = co;
  lua_xmove(L, co, count);
  if (group) list_append(&group->tasks, &task->in_group);
  if (group && group->is_cancelled) atomic_store(&task->context.owner->owner.cancelled, true);
  if (!scheduler->has_started) scheduler->before_started = scheduler->queue.last;
  scheduler->has_started = true;
  scheduler->tasks++;
  park_enable_if_needed(state);
  scheduler_wake(scheduler, task->slot);
  return 0;
}

/* It cannot raise. The slot of one that is running goes when the scheduler gets control back. */
static int task_end(lua_State *L) {
  struct state *state = state_of(L);
  struct task *task = lua_touserdata(L, 1);
  if (!task->co) return 0;
  task->co = NULL;
  list_remove(&task->in_group);
  if (task->phase != TASK_RUNNING) run_queue_remove(L, &state->scheduler->queue, task->slot);
  state->scheduler->tasks--;
  park_enable_if_needed(state);
  return 0;
}

static void task_cancel_in(struct scheduler *scheduler, struct task *task) {
  if (!task->co || !task->context.owner) return;
  atomic_store(&task->context.owner->owner.cancelled, true);
  if (task->phase != TASK_RUNNING)
    scheduler_wake(scheduler, task->slot);
  else
    scheduler_wake(scheduler, task->in_place);
}

static int task_cancel(lua_State *L) {
  task_cancel_in(state_of(L)->scheduler, lua_touserdata(L, 1));
  return 0;
}

static int task_wake(lua_State *L) {
  const struct task *task = lua_touserdata(L, 1);
  if (task->co) scheduler_wake(state_of(L)->scheduler, task->slot);
  return 0;
}

static int task_is_cancelled(lua_State *L) {
  const struct owner *owner = task_owner(L);
  lua_pushboolean(L, (owner && atomic_load(&owner->cancelled)) ||
                         state_of(L)->scheduler->heard_cancellation);
  return 1;
}

/* ---- Groups ---- */

static int task_new_group(lua_State *L) {
  struct group *group = lua_newuserdatauv(L, sizeof *group, 0);
  list_init(&group->tasks);
  group->is_cancelled = false;
  return 1;
}

static int task_cancel_group(lua_State *L) {
  struct group *group = lua_touserdata(L, 1);
  group->is_cancelled = true;
  for (struct link *link = group->tasks.next; link != &group->tasks; link = link->next)
    task_cancel_in(state_of(L)->scheduler, CONTAINER_OF(link, struct task, in_group));
  return 0;
}

/* An iterator over the records of a group's tasks, which takes each out of the group. */
static int task_next_in_group(lua_State *L) {
  struct group *group = lua_touserdata(L, 1);
  if (list_is_empty(&group->tasks)) return 0;
  struct task *task = CONTAINER_OF(group->tasks.next, struct task, in_group);
  list_remove(&task->in_group);
  run_queue_push_value(L, &state_of(L)->scheduler->queue, task->slot);
  return 1;
}

/* ---- The running owner's cancellation ---- */

/* For a task that has cancelled itself: raises now, or else as soon as it may. */
static int task_heed_cancellation(lua_State *L) {
  tram_tx *tx = context_tx(L);
  if (cancelled_is_pending(tx) && cancelled_may_raise(L, tx)) raise_status(L, TRAM_ECANCELLED);
  cancel_check(L, tx);
  return 0;
}

static int task_must_stop(lua_State *L) {
  lua_pushboolean(L, tx_must_stop(context_tx(L)));
  return 1;
}

static int task_raise_cancelled(lua_State *L) { raise_status(L, TRAM_ECANCELLED); }

/* Whether the running owner's cancellation is what the error is. */
static int task_was_cancelled(lua_State *L) {
  lua_pushboolean(L, cancelled_test(L, 1) && tx_owner(context_tx(L))->delivery.raised);
  return 1;
}

static int task_shield(lua_State *L) {
  tram_tx *tx = context_tx(L);
  context_will_hold(L, state_of(L), tx);
  tx_owner(tx)->shields += (unsigned)lua_tointeger(L, 1);
  return 0;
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

bool task_test(lua_State *L, int index) {
  if (!lua_istable(L, index) || !lua_getmetatable(L, index)) return false;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &task_metatable_key);
  bool is_task = lua_rawequal(L, -1, -2);
  lua_pop(L, 2);
  return is_task;
}

void task_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"new_context", task_new_context},
                                       {"release_locks", task_release_locks},
                                       {"release_guards", task_release_guards},
                                       {"holds_locks", task_holds_locks},
                                       {"cancel", task_cancel},
                                       {"heed_cancellation", task_heed_cancellation},
                                       {"must_stop", task_must_stop},
                                       {"raise_cancelled", task_raise_cancelled},
                                       {"was_cancelled", task_was_cancelled},
                                       {"shield", task_shield},
                                       {"new_task", task_new},
                                       {"start", task_start},
                                       {"end_task", task_end},
                                       {"wake", task_wake},
                                       {"is_cancelled", task_is_cancelled},
                                       {"new_group", task_new_group},
                                       {"cancel_group", task_cancel_group},
                                       {"next_in_group", task_next_in_group},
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
