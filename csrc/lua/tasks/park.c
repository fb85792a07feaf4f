#include "park.h"

#include "../call/anchors.h"
#include "../vm/guard.h"
#include "loop.h"
#include "scheduler.h"

/* Registry keys: the table from parked calls to whoever listens, and the function that wakes one.
 */
static char park_listeners_key, park_wake_key;

/* Its user value is the transaction's anchors. */
struct parked {
  struct task_waiter wait;
  struct call call;
  bool has_anchors, is_waiting;
};

/* Pops the listener. With nil it allocates nothing. */
static void park_set_listener(lua_State *L, struct parked *parked) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  lua_rawgetp(L, -1, parked);
  if (!lua_rawequal(L, -1, -3)) {
    lua_pushvalue(L, -3);
    lua_rawsetp(L, -3, parked);
  }
  lua_pop(L, 3);
}

static void park_end(lua_State *L, struct parked *parked, tram_tx *tx) {
  parked->is_waiting = false;
  task_waiter_end(&parked->wait, tx);
  lua_pushnil(L);
  park_set_listener(L, parked);
}

/* Gives the call up, and wakes its listener, who has nothing more to wait for. */
static int park_abandon(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = parked->is_waiting ? tx_idle() : NULL;
  if (!tx) return 0;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_wake_key);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  bool has_listener = lua_rawgetp(L, -1, parked) != LUA_TNIL;
  lua_remove(L, -2);
  park_end(L, parked, tx);
  scope_finish(tx, NULL);
  value_release(parked->call.given);
  if (has_listener) compat_call_in_close(L, 1);
  return 0;
}

static int park_on_abandon(lua_State *L) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, &park_wake_key);
  return 0;
}

static int park_new(lua_State *L) {
  const void *line = loop_controller(L);
  struct parked *parked = guard_new(L, sizeof *parked, park_abandon);
  parked->wait.waiter.line = line ? line : state_of(L)->scheduler;
  return 1;
}

/* Moves the transaction's anchors between the registry and the parked call at `index`. */
static void park_keep_anchors(lua_State *L, int index, tram_tx *tx) {
  struct parked *parked = lua_touserdata(L, index);
  parked->has_anchors = anchors_exist(L, parked->call.state, tx);
  if (!parked->has_anchors) return;
  index = lua_absindex(L, index);
  anchors_take(L, tx);
  lua_setuservalue(L, index);
}

static void park_lend_anchors(lua_State *L, int index, tram_tx *tx) {
  const struct parked *parked = lua_touserdata(L, index);
  if (!parked->has_anchors) return;
  lua_getuservalue(L, index);
  anchors_restore(L, tx);
}

/* After SCOPE_BLOCKED: begins the wait, and pushes the parked call for call_refuse to hand to
 * park.lua. Returns STATUS_PARKED, or else how the scope ended. */
static int park_call(struct call *call) {
  lua_State *L = call->L;
  tram_tx *tx = call->tx;
  lua_pushcfunction(L, park_new);
  if (!lua_checkstack(L, LUA_MINSTACK)) {
    lua_pop(L, 1);
    return scope_give_up(tx, TRAM_ENOMEM);
  }
  if (!call_protected(L, tx, 0, 0)) return scope_give_up(tx, STATUS_RAISED); /* or by Ctrl-C */
  struct parked *parked = lua_touserdata(L, -1);
  wait_describe(L, &parked->wait.waiter.record);
  parked->wait.waiter.record.is_task = call->state->slice.calls_left > 0;
  int error = task_waiter_begin(&parked->wait, &call->state->scheduler->queue,
                                parked->wait.waiter.line, tx);
  if (error) {
    lua_pop(L, 1);
    return scope_give_up(tx, error);
  }
  parked->is_waiting = true;
  parked->call = *call;
  call->given = VALUE_NIL;
  park_keep_anchors(L, -1, tx);
  return STATUS_PARKED;
}

/* Whether the call is ready to go on. Tests its predicates if they are due. */
static int park_is_over(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = context_tx_in(L, parked->call.state);
  bool over = !parked->is_waiting || tx_must_stop(tx);
  if (!over) {
    struct lua_wait wait = wait_hooks_for(L, tx, false);
    park_lend_anchors(L, 1, tx);
    over = waiter_is_over(&parked->wait.waiter, tx, &wait.hooks);
    park_keep_anchors(L, 1, tx);
  }
  lua_pushboolean(L, over);
  return 1;
}

/* Its arguments are the parked call, and the stack that that had. */
static int park_resume(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  if (!parked->is_waiting) raise_status(L, STATUS_FINALIZED);
  struct call call = parked->call;
  call.L = L;
  call.tx = context_tx_in(L, call.state);
  call.trampolined = true;
  park_end(L, parked, call.tx);
  lua_remove(L, 1);
  return tx_must_stop(call.tx) ? call_refuse(&call, scope_give_up(call.tx, TRAM_ECANCELLED))
                               : call.finish(&call);
}

static int park_listen(lua_State *L) {
  lua_settop(L, 2);
  park_set_listener(L, lua_touserdata(L, 1));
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

/* An iterator over the listeners of the calls that need looking at. */
static int park_next_ready(lua_State *L) {
  struct ready_queue *queue = &state_of(L)->scheduler->queue;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  for (struct task_waiter *wait; (wait = ready_queue_next(queue)); lua_pop(L, 1))
    if (lua_rawgetp(L, -1, CONTAINER_OF(wait, struct parked, wait)) != LUA_TNIL) return 1;
  return 0;
}

/* Its argument says whether calls that block are to be parked. */
static int park_enable(lua_State *L) {
  state_of(L)->hooks.park = lua_toboolean(L, 1) ? park_call : NULL;
  return 0;
}

void park_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"abandon", park_abandon},       {"is_over", park_is_over},
      {"resume_call", park_resume},    {"listen", park_listen},
      {"pass_turn", park_pass_turn},   {"has_deadline", park_has_deadline},
      {"next_ready", park_next_ready}, {"on_abandon", park_on_abandon},
      {"enable_parking", park_enable}, {NULL, NULL}};
  compat_keep_cfunction(L, park_new);
  luaL_setfuncs(L, functions, 0);
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  lua_setfield(L, -2, "listeners");
}
