#include "blocking.h"

#include "../../sync/await.h"
#include "anchors.h"
#include "atomic.h"
#include "branch.h"
#include "cancelled.h"
#include "remote.h"
#include "remote_attempt.h"

static int blocking_retry(lua_State *L) {
  tram_tx *tx = context_body_tx(L, "tram.retry");
  struct remote_attempt *remote = remote_attempt_of(state_of(L), tx);
  if (remote) remote->has_retried = true;
  tx_block(tx);
  return branch_unwind(L, tx);
}

static int blocking_sleep_step(struct call *call, void *none) {
  (void)none;
  return timeout_never_ready(call->tx, &call->seconds);
}

static int blocking_sleep_finish(struct call *call) {
  int result = call_run(call, blocking_sleep_step, 0);
  return result == TRAM_ETIMEOUT ? call_return(call, 0) : call_refuse(call, result);
}

static int blocking_sleep(lua_State *L) {
  luaL_checkany(L, 1);
  struct call call = call_new(L);
  call_read_timeout(&call, 1);
  return call_finish(&call, blocking_sleep_finish);
}

/* `number` has the bits of the time. No timer remembers it, so each attempt may give another. */
static int blocking_sleep_until_step(struct call *call, void *none) {
  (void)none;
  struct timeout timeout = {.start = SINCE_CLOCK_ORIGIN};
  memcpy(&timeout.seconds, &call->number, sizeof timeout.seconds);
  return timeout_or_block(call->tx, &timeout, timeout_never_ready(call->tx, &timeout.seconds));
}

static int blocking_sleep_until_finish(struct call *call) {
  int result = call_run(call, blocking_sleep_until_step, 0);
  return result == TRAM_ETIMEOUT ? call_return(call, 0) : call_refuse(call, result);
}

static int blocking_sleep_until(lua_State *L) {
  double time = luaL_checknumber(L, 1);
  luaL_argcheck(L, !isnan(time), 1, "the time is NaN");
  struct call call = call_new(L);
  memcpy(&call.number, &time, sizeof time);
  return call_finish(&call, blocking_sleep_until_finish);
}

static int blocking_await(lua_State *L) {
  if (remote_is_among(L, 1)) return remote_call(L, "await", false);
  int count = lua_gettop(L);
  for (int i = 1; i == 1 || i <= count; i++) handle_check_any(L, i);
  tram_tx *tx = context_body_tx(L, "tram.await");
  struct awaiting awaiting = await_begin(tx);
  for (int i = 1; i <= count; i++) {
    struct shared *object = ((struct handle *)lua_touserdata(L, i))->object;
    if (!await_observe(tx, object)) break;
  }
  await_block(tx, awaiting);
  return branch_unwind(L, tx);
}

/* ---- Predicates. An anchored one is a list of the function and its arguments, with their number
 * at index 0. ---- */

struct blocking_trial {
  lua_State *L;
  int count;   /* the function and its arguments are at the bottom of the stack; then the handler */
  bool raised; /* it failed, and left its error on the stack */
};

static bool blocking_try_predicate(tram_tx *tx, void *context) {
  struct blocking_trial *trial = context;
  for (int i = 1; i <= trial->count; i++) lua_pushvalue(trial->L, i);
  bool succeeded = call_protected(trial->L, tx, trial->count - 1, trial->count + 1);
  return wait_verdict(trial->L, tx, succeeded, trial->count + 1, &trial->raised);
}

static int blocking_wait_pred_body(lua_State *L) {
  tram_tx *tx = context_body_tx(L, "tram.wait_pred");
  if (remote_attempt_of(state_of(L), tx)) return remote_call_in_body(L, "wait_pred");
  struct blocking_trial trial = {L, lua_gettop(L), false};
  luaL_checkstack(L, trial.count + LUA_MINSTACK, "too many arguments");
  lua_pushcfunction(L, traceback_note);
  size_t mark;
  bool holds = await_holds(tx, blocking_try_predicate, &trial, &mark);
  /* An error from the state behind the attempt's own writes is no error of the program's. */
  if (trial.raised && (holds || cancelled_test(L, -1))) raise_status(L, STATUS_RAISED);
  if (holds) return 0;

  if (tx_is_running(tx)) {
    anchors_push(L, state_of(L), tx, "tram.wait_pred");
    lua_createtable(L, trial.count, 1);
    for (int i = 0; i <= trial.count; i++) {
      if (i)
        lua_pushvalue(L, i);
      else
        lua_pushinteger(L, trial.count);
      lua_rawseti(L, -2, i);
    }
    if (await_add_predicate(tx, (struct predicate){NULL, anchors_add(L)}, mark))
      await_block_selectively(tx);
  }
  raise_status(L, TRAM_EUNWIND);
}

/* Outside a transaction it is one by itself, like every other blocking call. Where the predicate
 * can close its coroutine it is a body in any case, since only a body is undone then. */
static int blocking_wait_pred(lua_State *L) {
  check_callable(L, 1);
  if (context_tx(L)->depth && LUA_VERSION_NUM < 505) return blocking_wait_pred_body(L);
  return atomic_call(L, blocking_wait_pred_body);
}

void blocking_open(lua_State *L) {
  static const luaL_Reg functions[] = {{"retry", blocking_retry},
                                       {"sleep", blocking_sleep},
                                       {"sleep_until", blocking_sleep_until},
                                       {"await", blocking_await},
                                       {"wait_pred", blocking_wait_pred},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
