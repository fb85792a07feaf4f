/* tram.retry, sleep, await and wait_pred, and how a blocked call from Lua waits. */
#include "../sync/await.h"
#include "anchors.h"
#include "binding.h"
#include "cancel.h"
#include "diagnostics.h"
#include "park.h"

static int lwait_retry(lua_State *L) {
  tx_block(call_body_tx(L, "tram.retry"));
  raise_status(L, TRAM_EUNWIND);
}

static int lwait_sleep_step(struct call *call, void *none) {
  (void)none;
  return timeout_never_ready(call->tx, &call->seconds);
}

static int lwait_sleep_finish(struct call *call) {
  int result = call_run(call, lwait_sleep_step, 0);
  return result == TRAM_ETIMEOUT ? call_return(call, 0) : call_refuse(call, result);
}

static int lwait_sleep(lua_State *L) {
  luaL_checkany(L, 1);
  struct call call = call_new(L);
  call_read_timeout(&call, 1);
  return call_finish(&call, lwait_sleep_finish);
}

static int lwait_await(lua_State *L) {
  int count = lua_gettop(L);
  for (int i = 1; i == 1 || i <= count; i++) handle_check_any(L, i);
  tram_tx *tx = call_body_tx(L, "tram.await");
  struct awaiting awaiting = await_begin(tx);
  for (int i = 1; i <= count; i++) {
    struct shared *object = ((struct handle *)lua_touserdata(L, i))->object;
    if (!await_observe(tx, object)) break;
  }
  await_block(tx, awaiting);
  raise_status(L, TRAM_EUNWIND);
}

/* ---- Predicates. An anchored one is a list of the function and its arguments, with their number
 * at index 0. ---- */

struct lua_trial {
  lua_State *L;
  int count;   /* the function and its arguments are at the bottom of the stack; then the handler */
  bool raised; /* it failed, and left its error on the stack */
};

/* A predicate that fails counts as holding, which ends the matter. */
static bool lwait_verdict(lua_State *L, tram_tx *tx, bool succeeded, int top, bool *raised) {
  *raised = !succeeded && (tx_is_running(tx) || raise_is_cancelled(L, -1));
  if (*raised) return true;
  bool holds = succeeded && lua_gettop(L) > top && lua_toboolean(L, top + 1);
  lua_settop(L, top);
  return holds;
}

static bool lwait_try_predicate(tram_tx *tx, void *context) {
  struct lua_trial *trial = context;
  for (int i = 1; i <= trial->count; i++) lua_pushvalue(trial->L, i);
  bool succeeded = call_protected(trial->L, tx, trial->count - 1, trial->count + 1);
  return lwait_verdict(trial->L, tx, succeeded, trial->count + 1, &trial->raised);
}

/* Outside a transaction it is one by itself, like every other blocking call. */
static int lwait_wait_pred(lua_State *L) {
  check_callable(L, 1);
  if (!call_tx(L)->depth) return atomic_call(L, lwait_wait_pred);
  tram_tx *tx = call_body_tx(L, "tram.wait_pred");
  struct lua_trial trial = {L, lua_gettop(L), false};
  luaL_checkstack(L, trial.count + LUA_MINSTACK, "too many arguments");
  lua_pushcfunction(L, traceback_note);
  size_t mark;
  bool holds = await_holds(tx, lwait_try_predicate, &trial, &mark);
  /* An error from the state behind the attempt's own writes is no error of the program's. */
  if (trial.raised && (holds || raise_is_cancelled(L, -1))) raise_status(L, STATUS_RAISED);
  if (holds) return 0;

  if (tx_is_running(tx)) {
    anchors_push(L, tx, "tram.wait_pred");
    lua_createtable(L, trial.count, 1);
    for (int i = 0; i <= trial.count; i++) {
      if (i)
        lua_pushvalue(L, i);
      else
        lua_pushinteger(L, trial.count);
      lua_rawseti(L, -2, i);
    }
    if (await_add_predicate(tx, (struct predicate){NULL, anchors_add(L, tx)}, mark))
      await_block_selectively(tx);
  }
  raise_status(L, TRAM_EUNWIND);
}

static int lwait_call_anchored(lua_State *L) {
  lua_rawgeti(L, 1, 0);
  int count = (int)lua_tointeger(L, -1);
  luaL_checkstack(L, count, "too many arguments");
  for (int i = 1; i <= count; i++) lua_rawgeti(L, 1, i);
  lua_call(L, count - 1, 1);
  return 1;
}

static bool lwait_test(const struct host *host, tram_tx *tx, void *anchor) {
  lua_State *L = CONTAINER_OF(host, const struct lua_tester, host)->L;
  int top = lua_gettop(L);
  lua_pushcfunction(L, lwait_call_anchored);
  anchors_get(L, tx, anchor);
  bool raised, holds = lwait_verdict(L, tx, call_protected(L, tx, 1, 0), top, &raised);
  lua_settop(L, top);
  return holds;
}

struct lua_tester wait_tester(lua_State *L) {
  return (struct lua_tester){{.test = lwait_test}, L};
}

static bool lwait_has_caught_signal(const struct host *host) {
  return cancel_sees_ctrl_c(CONTAINER_OF(host, const struct lua_tester, host)->L);
}

static void lwait_describe(const struct host *host, struct listing *listing) {
  diagnostics_describe(CONTAINER_OF(host, const struct lua_tester, host)->L, listing);
}

static int lwait_report_deadlock(const struct host *host) {
  diagnostics_push_deadlock(CONTAINER_OF(host, const struct lua_tester, host)->L);
  return STATUS_RAISED;
}

NOINLINE int call_wait(struct call *call) {
  if (park_is_wanted(call)) return park_call(call);
  struct lua_tester tester = wait_tester(call->L);
  if (!cancel_own_lane && !call->ignores_ctrl_c)
    tester.host.has_caught_signal = lwait_has_caught_signal;
  tester.host.describe = lwait_describe;
  if (!lane_of_thread) tester.host.report_deadlock = lwait_report_deadlock;
  return scope_sleep(call->tx, &tester.host);
}

void wait_open(lua_State *L) {
  static const luaL_Reg functions[] = {{"retry", lwait_retry},
                                       {"sleep", lwait_sleep},
                                       {"await", lwait_await},
                                       {"wait_pred", lwait_wait_pred},
                                       {NULL, NULL}};
  compat_keep_cfunction(L, lwait_call_anchored);
  luaL_setfuncs(L, functions, 0);
}
