#include "scheduler.h"

#include "../call/ctrl_c.h"
#include "../lanes/cancel.h"
#include "../lanes/coroutine.h"
#include "../lanes/late_pause.h"
#include "../vm/guard.h"
#include "../vm/script.h"
#include "brief_wait.h"
#include "host_call.h"

static char scheduler_key; /* in the registry */

/* ---- Waking ---- */

void scheduler_wake(struct scheduler *scheduler, int slot) {
  run_queue_wake(&scheduler->queue, slot);
  if (scheduler->has_loop && !scheduler->state->running.task) ready_queue_signal(&scheduler->woken);
}

void scheduler_end_wait(struct scheduler *scheduler, struct parked *parked, tram_tx *tx) {
  parked->is_waiting = false;
  if (parked->is_brief)
    brief_wait_end(scheduler, parked);
  else
    task_waiter_end(&parked->wait, tx);
  const struct run_slot *listener = run_queue_find(&scheduler->queue, parked->listener);
  if (listener && !listener->task) scheduler_wake(scheduler, parked->listener);
}

void scheduler_abandon(struct parked *parked) {
  tram_tx *tx = parked->is_waiting ? tx_idle() : NULL;
  if (!tx) return;
  struct scheduler *scheduler = parked->call.state->scheduler;
  scheduler_end_wait(scheduler, parked, tx);
  scope_finish(tx, NULL);
  value_release(parked->call.given);
  scheduler_wake(scheduler, parked->listener);
}

/* lua_call on behalf of a slot. If memory runs out, a later round does it again. */
static void scheduler_call(lua_State *L, struct scheduler *scheduler, int slot, int arguments) {
  bool is_once = !run_queue_find(&scheduler->queue, slot)->task;
  int status = lua_pcall(L, arguments, LUA_MULTRET, 0);
  if (status != LUA_OK && raise_is_out_of_memory(L))
    run_queue_wake(&scheduler->queue, slot);
  else if (is_once)
    run_queue_remove(L, &scheduler->queue, slot);
  if (status != LUA_OK) lua_error(L);
}

static void scheduler_call_function(lua_State *L, struct scheduler *scheduler, int slot) {
  int top = lua_gettop(L);
  run_queue_push_value(L, &scheduler->queue, slot);
  scheduler_call(L, scheduler, slot, 0);
  lua_settop(L, top);
}

/* A function hears at once: it only passes the news on, to code that is not in the queue. */
void scheduler_collect(lua_State *L, struct scheduler *scheduler, tram_tx *tx) {
  brief_wait_check(scheduler, tx);
  for (struct task_waiter *wait; (wait = ready_queue_next(&scheduler->woken));) {
    struct parked *parked = CONTAINER_OF(wait, struct parked, wait);
    int slot = parked->listener;
    const struct run_slot *listener = run_queue_find(&scheduler->queue, slot);
    parked->listener = 0;
    parked->is_due = !listener;
    if (listener && !listener->task)
      scheduler_call_function(L, scheduler, slot);
    else
      run_queue_wake(&scheduler->queue, slot);
  }
  if (likely(!scheduler->thread || !atomic_load(&scheduler->thread->own.cancelled))) return;
  for (size_t i = 1; !scheduler->heard_cancellation && i <= scheduler->queue.slots.count; i++)
    run_queue_wake(&scheduler->queue, (int)i);
  scheduler->heard_cancellation = true;
}

/* ---- Running a task. What is rare is left to task.lua. ---- */

/* Calls an export with the task's record and the top `count` values of its coroutine. */
static COLD void scheduler_ask_script(lua_State *L, struct state *state, struct task *task,
                                      const char *name, int count) {
  lua_State *co = task->co;
  if (!lua_checkstack(L, count + LUA_MINSTACK)) {
    lua_pop(co, count);
    count = 0;
  }
  script_push_export(L, state->hooks.scheduler, name);
  run_queue_push_value(L, &state->scheduler->queue, task->slot);
  lua_xmove(co, L, count);
  if (task->phase == TASK_IN_HOST && !coroutine_is_reserved(co))
    lua_pushlightuserdata(co, &coroutine_reserved);
  scheduler_call(L, state->scheduler, task->slot, count + 1);
}

/* Pushes on its coroutine what that is resumed with, and returns how many; or -1 if it has to wait
 * some more. Every call that yields has left room for two. */
static int scheduler_push_arguments(lua_State *L, struct state *state, struct task *task) {
  lua_State *co = task->co;
  if (likely(task->phase == TASK_BLOCKED)) {
    lua_pushlightuserdata(co, &coroutine_blocked);
    lua_pushboolean(co, true);
    return 2;
  }
  if (task->phase == TASK_NEW) return lua_gettop(co) - 1;
  int top = lua_gettop(L), count = 0;
  if (task->phase == TASK_IN_HOST) {
    scheduler_ask_script(L, state, task, "host_reply", 0);
    count = lua_toboolean(L, top + 1) ? lua_gettop(L) - top - 1 : -1;
    if (count > 0 && !lua_checkstack(co, count)) count = 0;
  }
  if (count >= 0 && coroutine_is_reserved(co)) lua_pop(co, 1);
  if (count > 0) lua_xmove(L, co, count);
  lua_settop(L, top);
  return count;
}

static void scheduler_after_yield(lua_State *L, struct state *state, struct task *task, int count,
                                  bool has_blocked) {
  struct scheduler *scheduler = state->scheduler;
  struct run_queue *queue = &scheduler->queue;
  lua_State *co = task->co;
  if (likely(has_blocked) || late_pause_holds(co)) {
    struct parked *parked = count ? lua_touserdata(co, -1) : NULL;
    lua_pop(co, count);
    task->phase = count ? TASK_BLOCKED : TASK_YIELDED;
    if (parked)
      scheduler_listen(scheduler, parked, task->slot);
    else /* a pause lets no task run that it has only just started */
      run_queue_insert(queue, task->slot,
                       scheduler->has_started ? scheduler->before_started : queue->last);
  } else if (count && scheduler->host_takes_yields) {
    task->phase = TASK_IN_HOST;
    int top = lua_gettop(L);
    scheduler_ask_script(L, state, task, "yielded_to_host", count);
    lua_settop(L, top);
  } else {
    lua_pop(co, count);
    lua_pushlightuserdata(co, &coroutine_reserved);
    task->phase = TASK_YIELDED;
    run_queue_wake(queue, task->slot);
  }
}

/* Its coroutine failed, with `count` errors on its stack, or someone closed it. */
static COLD void scheduler_bury(lua_State *L, struct state *state, struct task *task, int count) {
  task->phase = TASK_YIELDED;
  scheduler_abandon(&task->parked);
  scheduler_ask_script(L, state, task, "died", count);
}

static void scheduler_run_task(lua_State *L, struct state *state, tram_tx *tx, struct task *task) {
  struct scheduler *scheduler = state->scheduler;
  lua_State *co = task->co;
  if (unlikely(task->phase == TASK_RUNNING || !task->context.owner)) return;
  if (unlikely(!coroutine_can_resume(co))) {
    if (coroutine_is_active(co))
      scheduler_abandon(&task->parked); /* it is being closed */
    else
      scheduler_bury(L, state, task, 0);
    return;
  }
  int count = scheduler_push_arguments(L, state, task);
  if (count < 0) return;
  struct running_task enclosing = state->running;
  struct slice slice = state->slice;
  struct acting acting = thread_switch(tx->thread, &task->context.owner->owner);
  state->running = (struct running_task){task, co};
  state->slice = slice_new(true);
  task->phase = TASK_RUNNING;
  if (unlikely(scheduler->lends_extra_space)) host_call_lend(L, state, co);
  int status = coroutine_switch(L, state, tx, co, &count);
  bool has_blocked = status == LUA_YIELD && coroutine_has_blocked(co, count);
  if (unlikely(!has_blocked) && status == LUA_YIELD) {
    status = host_call_vet_yield(L, state, tx, &count);
    has_blocked = status == LUA_YIELD && coroutine_has_blocked(co, count);
  }
  if (unlikely(scheduler->lends_extra_space)) host_call_take_back(co);
  state->slice = slice;
  state->running = enclosing;
  thread_switch_back(tx->thread, acting);
  cancel_check(L, tx);
  if (!task->co)
    run_queue_remove(L, &scheduler->queue, task->slot);
  else if (likely(status == LUA_YIELD))
    scheduler_after_yield(L, state, task, count, has_blocked);
  else
    scheduler_bury(L, state, task, status != LUA_OK);
}

/* Runs all that is ready now, once. */
static void scheduler_run_round(lua_State *L, struct state *state, tram_tx *tx) {
  struct scheduler *scheduler = state->scheduler;
  struct run_queue *queue = &scheduler->queue;
  scheduler_collect(L, scheduler, tx);
  if (!queue->first) brief_wait_register_all(scheduler, tx);
  for (size_t left = queue->length; left && queue->first && !scheduler->must_return; left--) {
    int slot = run_queue_next(L, queue);
    const struct run_slot *place = run_queue_find(queue, slot);
    scheduler->has_started = false;
    if (place && place->task)
      scheduler_run_task(L, state, tx, place->task);
    else if (place)
      scheduler_call_function(L, scheduler, slot);
  }
  scheduler->has_started = false;
}

/* ---- For the script ---- */

/* Runs one round, and returns whether there is more to do. */
static int scheduler_step(lua_State *L) {
  struct state *state = state_of(L);
  tram_tx *tx = context_tx_in(L, state);
  state->scheduler->must_return = false;
  scheduler_run_round(L, state, tx);
  brief_wait_check(state->scheduler, tx);
  brief_wait_register_all(state->scheduler, tx);
  lua_pushboolean(L, state->scheduler->queue.first);
  return 1;
}

static bool scheduler_sees_ctrl_c(lua_State *L) { return !cancel_own_lane && ctrl_c_is_pending(L); }

/* Runs rounds until one finds nothing to do, and then returns false; or until its caller has
 * something to look at. That includes Ctrl-C if its argument is true. */
static int scheduler_run(lua_State *L) {
  struct state *state = state_of(L);
  struct scheduler *scheduler = state->scheduler;
  tram_tx *tx = context_tx_in(L, state);
  bool heeds_ctrl_c = lua_toboolean(L, 1), has_work;
  do {
    scheduler_run_round(L, state, tx);
    has_work = scheduler->queue.first || scheduler->brief_count ||
               ready_queue_is_signalled(&scheduler->woken);
  } while (has_work && !scheduler->must_return && !(heeds_ctrl_c && scheduler_sees_ctrl_c(L)));
  brief_wait_register_all(scheduler, tx);
  lua_pushboolean(L, has_work || scheduler->must_return);
  scheduler->must_return = false;
  return 1;
}

static int scheduler_break_off(lua_State *L) {
  state_of(L)->scheduler->must_return = true;
  return 0;
}

/* Calls a function once all that is ready now has had a turn. */
static int scheduler_later(lua_State *L) {
  struct scheduler *scheduler = state_of(L)->scheduler;
  scheduler_collect(L, scheduler, context_tx(L));
  scheduler_wake(scheduler, run_queue_add(L, &scheduler->queue, NULL));
  return 0;
}

/* Returns the record of the task that is running, if one is. */
static int scheduler_current(lua_State *L) {
  struct state *state = state_of(L);
  if (tx_of_thread && unlikely(fiber_may_differ(tx_of_thread, state))) fiber_follow(L, state);
  if (!state->running.task) return 0;
  run_queue_push_value(L, &state->scheduler->queue, state->running.task->slot);
  return 1;
}

/* Sleeps until a call may be ready, or until a signal. Its argument says whether to heed Ctrl-C. */
static int scheduler_idle(lua_State *L) {
  struct ready_queue *queue = &state_of(L)->scheduler->woken;
  if (ready_queue_spin(queue)) return 0;
  tram_tx *tx = context_tx(L);
  struct lua_wait wait = wait_hooks_for(L, tx, lua_toboolean(L, 1));
  nanos_t deadline = ready_queue_deadline(queue);
  int status = sleep_once(tx, false, &queue->parker, deadline,
                          deadline == NEVER ? SLEEP_ENDLESS : SLEEP_TIMED, &wait.hooks);
  return status == STATUS_RAISED ? lua_error(L) : 0;
}

/* Whether a task is in a call of its host's, which has switched to the caller's fiber. */
static int scheduler_has_task_aside(lua_State *L) {
  lua_pushboolean(L, fiber_has_task_aside());
  return 1;
}

static int scheduler_push_sees_ctrl_c(lua_State *L) {
  lua_pushboolean(L, scheduler_sees_ctrl_c(L));
  return 1;
}

/* Raises what Ctrl-C raises, for the coroutine in argument 1; or returns, if it was not that. The
 * main one is not to be interrupted twice. */
static int scheduler_obey_ctrl_c(lua_State *L) {
  if (ctrl_c_obey(L)) return 0;
  lua_State *hooked = compat_hooked_thread(L);
  if (lua_tothread(L, 1) == hooked) lua_sethook(hooked, NULL, 0, 0);
  return lua_error(L);
}

static int scheduler_close(lua_State *L) {
  struct scheduler *scheduler = lua_touserdata(L, 1);
  struct state *state = state_of(L);
  if (state->scheduler == scheduler) state->hooks.park = NULL;
  ARRAY_FREE(scheduler->queue.slots);
  scheduler->queue = (struct run_queue){0};
  scheduler->is_closed = true;
  if (fork_is_cut_off) return 0;
  if (scheduler->thread) thread_on_cancel(scheduler->thread, NULL, NULL);
  scheduler->thread = NULL;
  if (!scheduler->woken.waiters) ready_queue_close(&scheduler->woken);
  return 0;
}

static void scheduler_list_waits(struct state *state, tram_tx *tx) {
  brief_wait_register_all(state->scheduler, tx);
}

static struct scheduler *scheduler_new(lua_State *L) {
  struct scheduler *scheduler = guard_new(L, sizeof *scheduler, scheduler_close);
  scheduler->state = state_of(L);
  ready_queue_init(&scheduler->woken);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &scheduler_key);
  if (cancel_own_lane) {
    scheduler->thread = cancel_own_lane->tx->thread;
    thread_on_cancel(scheduler->thread, ready_queue_signal, &scheduler->woken);
  }
  return scheduler;
}

void scheduler_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"step", scheduler_step},
                                       {"run", scheduler_run},
                                       {"break_off", scheduler_break_off},
                                       {"later", scheduler_later},
                                       {"current", scheduler_current},
                                       {"idle", scheduler_idle},
                                       {"has_task_aside", scheduler_has_task_aside},
                                       {"sees_ctrl_c", scheduler_push_sees_ctrl_c},
                                       {"obey_ctrl_c", scheduler_obey_ctrl_c},
                                       {NULL, NULL}};
  struct state *state = state_of(L);
  if (!state->scheduler) state->scheduler = scheduler_new(L);
  state->hooks.list_waits = scheduler_list_waits;
  luaL_setfuncs(L, functions, 0);
  lua_pushboolean(L, COMPAT_LUAJIT);
  lua_setfield(L, -2, "HOOK_IS_GLOBAL");
}
