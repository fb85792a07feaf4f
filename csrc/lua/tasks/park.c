#include "park.h"

#include "../call/anchors.h"
#include "../lanes/coroutine.h"
#include "../vm/guard.h"
#include "../vm/script.h"
#include "brief_wait.h"
#include "loop.h"
#include "scheduler.h"

/* ---- Parking. It adds two values to the call's stack: its anchors or nil, and the parked call. */

static int park_abandon(lua_State *L) {
  scheduler_abandon(lua_touserdata(L, 1));
  return 0;
}

static int park_new(lua_State *L) {
  const void *line = loop_controller(L);
  struct parked *parked = guard_new(L, sizeof *parked, park_abandon);
  parked->wait.waiter.line = line ? line : state_of(L)->scheduler;
  return 1;
}

static bool park_is_in_task(lua_State *L, const struct state *state) {
  const struct task *task = state->running.task;
  return task && task->co == L && state->resumed.co == L && lua_isyieldable(L);
}

/* Pushes one; or returns NULL, and pushes an error. */
static struct parked *park_push_new(struct call *call, bool is_in_task) {
  if (unlikely(!is_in_task)) {
    lua_pushcfunction(call->L, park_new);
    return call_protected(call->L, call->tx, 0, 0) ? lua_touserdata(call->L, -1) : NULL;
  }
  lua_pushlightuserdata(call->L, &call->state->running.task->parked);
  return &call->state->running.task->parked;
}

static int park_register(struct call *call, struct parked *parked, bool is_in_task) {
  struct scheduler *scheduler = call->state->scheduler;
  struct waiter *waiter = &parked->wait.waiter;
  const void *line = is_in_task ? scheduler : waiter->line;
  memset(&parked->wait, 0, sizeof parked->wait);
  wait_describe(call->L, &waiter->record);
  waiter->record.is_task = call->state->slice.calls_left > 0;
  return task_waiter_begin(&parked->wait, &scheduler->woken, line, call->tx);
}

/* Going round a host's loop takes longer than a short job does. So the only one of its coroutines
 * that is waiting may first spin as a thread would, which stops trying if that does not pay. */
static bool park_is_spared(const struct scheduler *scheduler, tram_tx *tx) {
  return unlikely(scheduler->spins_when_alone) && !scheduler->tasks && !scheduler->woken.waiters &&
         waiter_is_needless(tx);
}

static int park_call(struct call *call) {
  lua_State *L = call->L;
  tram_tx *tx = call->tx;
  if (tx_must_stop(tx)) return scope_give_up(tx, TRAM_ECANCELLED);
  if (park_is_spared(call->state->scheduler, tx)) {
    tx_end(tx, false);
    tx->needs_cleanup = true;
    return scope_open_outermost(tx, tx->flags);
  }
  if (!lua_checkstack(L, LUA_MINSTACK)) return scope_give_up(tx, TRAM_ENOMEM);
  lua_pushnil(L);
  bool is_in_task = park_is_in_task(L, call->state);
  struct parked *parked = park_push_new(call, is_in_task);
  if (!parked) return scope_give_up(tx, STATUS_RAISED); /* on LuaJIT, that may be Ctrl-C */
  parked->is_brief = brief_wait_begin(call->state->scheduler, call, is_in_task);
  int error = parked->is_brief ? 0 : park_register(call, parked, is_in_task);
  if (error) {
    lua_pop(L, 2);
    return scope_give_up(tx, error);
  }
  /* Even one that need not sleep lets the others run, or its reruns could starve them. */
  parked->is_due = !parked->is_brief && !parked->wait.waiter.sleeps;
  parked->is_waiting = true;
  parked->listener = 0;
  parked->call = *call;
  call->given = VALUE_NIL;
  if (call->state->anchor_tables && anchors_take(L, call->state, tx)) lua_replace(L, -3);
  return STATUS_PARKED;
}

/* ---- Going on. `anchors` is where on the stack those are. ---- */

/* Tests the call's predicates if they are due. */
static bool park_is_over(lua_State *L, struct parked *parked, tram_tx *tx, int anchors) {
  struct waiter *waiter = &parked->wait.waiter;
  if (parked->is_brief || !parked->is_waiting || tx_must_stop(tx)) return true;
  if (likely(!waiter->watch)) return waiter_is_over(waiter, tx, NULL);
  struct lua_wait wait = wait_hooks_for(L, tx, false);
  bool has_anchors = lua_istable(L, anchors);
  if (has_anchors) {
    lua_pushvalue(L, anchors);
    anchors_restore(L, parked->call.state, tx);
  }
  bool is_over = waiter_is_over(waiter, tx, &wait.hooks);
  if (has_anchors) anchors_drop(L, parked->call.state, tx);
  return is_over;
}

/* With the stack as `finish` first found it. */
static int park_go_on(lua_State *L, struct parked *parked, tram_tx *tx, bool trampolined) {
  if (!parked->is_waiting) raise_status(L, STATUS_FINALIZED);
  struct call call = parked->call;
  call.L = L;
  call.tx = tx;
  call.trampolined = trampolined;
  scheduler_end_wait(call.state->scheduler, parked, tx);
  return tx_must_stop(tx) ? call_refuse(&call, scope_give_up(tx, TRAM_ECANCELLED))
                          : call.finish(&call);
}

#if !COMPAT_LUAJIT
static int park_when_resumed(lua_State *L, int status, lua_KContext context);

static int park_yield(lua_State *L, int top) {
  lua_pushlightuserdata(L, &coroutine_blocked);
  lua_pushvalue(L, top);
  return lua_yieldk(L, 2, top, park_when_resumed);
}

static int park_when_resumed(lua_State *L, int status, lua_KContext context) {
  (void)status;
  int top = (int)context;
  bool is_by_tram = lua_gettop(L) > top && lua_touserdata(L, top + 1) == &coroutine_blocked;
  lua_settop(L, top);
  if (unlikely(!is_by_tram)) {
    lua_pushlightuserdata(L, &coroutine_refused);
    return lua_yieldk(L, 1, top, park_when_resumed);
  }
  struct parked *parked = lua_touserdata(L, top);
  tram_tx *tx = context_tx_in(L, parked->call.state);
  if (!park_is_over(L, parked, tx, top - 1)) return park_yield(L, top);
  lua_settop(L, top - 2);
  return park_go_on(L, parked, tx, parked->call.trampolined);
}
#endif

static int park_suspend(struct call *call) {
  lua_State *L = call->L;
#if !COMPAT_LUAJIT
  if (lua_islightuserdata(L, -1)) return park_yield(L, lua_gettop(L));
#endif
  const char *name = lua_islightuserdata(L, -1) ? "wait_in_task" : "wait";
  lua_rotate(L, 1, 2);
  return script_tail_call(L, call->state->hooks.scheduler, name, 1, call->trampolined);
}

void park_enable_if_needed(struct state *state) {
  const struct scheduler *scheduler = state->scheduler;
  bool is_needed = (scheduler->tasks || scheduler->has_loop_coroutines) && !scheduler->is_closed;
  state->hooks.park = is_needed ? park_call : NULL;
  state->hooks.suspend = park_suspend;
}

/* ---- For the script. The first argument of each is a parked call. ---- */

/* The second is its anchors. */
static int park_push_is_over(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  lua_pushboolean(L, park_is_over(L, parked, context_tx_in(L, parked->call.state), 2));
  return 1;
}

/* The rest are the stack that it had. */
static int park_resume(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = context_tx_in(L, parked->call.state);
  lua_remove(L, 1);
  return park_go_on(L, parked, tx, true);
}

/* Both of those, for wait_in_task: the first argument is the anchors, and the second the call. */
static int park_resume_in_task(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 2);
  struct state *state = parked->call.state;
  tram_tx *tx = context_tx_in(L, state);
  if (!park_is_over(L, parked, tx, 1))
    return script_tail_call(L, state->hooks.scheduler, "wait_in_task", 1, true);
  lua_remove(L, 1);
  lua_remove(L, 1);
  return park_go_on(L, parked, tx, true);
}

/* The second is a function, to be called once; also if the task in the third is cancelled. */
static int park_listen(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  struct scheduler *scheduler = parked->call.state->scheduler;
  struct task *task = lua_touserdata(L, 3);
  lua_settop(L, 2);
  int slot = run_queue_add(L, &scheduler->queue, NULL);
  if (task) task->in_place = slot;
  scheduler_listen(scheduler, parked, slot);
  return 0;
}

/* The same, for an event loop's coroutine. The loop has to step only if it has news already. */
static int park_listen_in_loop(lua_State *L) {
  const struct parked *parked = lua_touserdata(L, 1);
  struct scheduler *scheduler = parked->call.state->scheduler;
  park_listen(L);
  if (parked->listener == 0 || !parked->is_waiting || parked->wait.waiter.deadline != NEVER)
    ready_queue_signal(&scheduler->woken);
  return 0;
}

static int park_pass_turn(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = parked->is_waiting ? tx_idle() : NULL;
  if (tx) task_waiter_pass_turn(&parked->wait, tx);
  return 0;
}

static int park_has_deadline(lua_State *L) {
  lua_pushboolean(L, ((struct parked *)lua_touserdata(L, 1))->wait.waiter.deadline != NEVER);
  return 1;
}

static int park_is_needless(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  lua_pushboolean(L, !parked->wait.waiter.sleeps);
  return 1;
}

void park_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"abandon", park_abandon},         {"is_over", park_push_is_over},
      {"resume_call", park_resume},      {"resume_in_task", park_resume_in_task},
      {"listen", park_listen},           {"listen_in_loop", park_listen_in_loop},
      {"pass_turn", park_pass_turn},     {"has_deadline", park_has_deadline},
      {"is_needless", park_is_needless}, {NULL, NULL}};
  compat_keep_cfunction(L, park_new);
  luaL_setfuncs(L, functions, 0);
}
