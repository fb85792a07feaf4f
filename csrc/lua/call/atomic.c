#include "atomic.h"

#include "../vm/wrap.h"
#include "anchors.h"
#include "branch.h"
#include "cancelled.h"
#include "defer.h"
#include "remote.h"
#include "remote_attempt.h"

/* Other Luas stop recursion through C at about this depth. LuaJIT would overrun the C stack. */
enum { ATOMIC_DEEPEST = 200 };

enum atomic_form { FORM_ATOMIC, FORM_OR_ELSE, FORM_WITHIN };

/* In all of these, the arguments are on the stack, and above them, at `top`, the message handler.
 */

static bool atomic_was_cancelled(lua_State *L, bool succeeded) {
  return !succeeded && cancelled_test(L, -1);
}

INLINE bool atomic_call_body(lua_State *L, tram_tx *tx, struct scope *scope, int first, int top) {
  for (int i = first; i < top; i++) lua_pushvalue(L, i);
  return self_close_call(L, tx, scope, top - first - 1, top);
}

INLINE bool atomic_call_branches(lua_State *L, tram_tx *tx, struct scope *scope, int top) {
  for (int branch = 1;; branch++) {
    lua_pushvalue(L, branch);
    bool succeeded = branch_call(L, tx, scope, top);
    if (branch + 1 == top || atomic_was_cancelled(L, succeeded) || !scope_try_another(tx, scope))
      return succeeded;
    lua_settop(L, top);
  }
}

/* Runs the body once, and returns the scope's next status; TRAM_ETIMEOUT if it gave up. */
INLINE int atomic_attempt(struct call *call, struct scope *scope, enum atomic_form form, int top) {
  lua_State *L = call->L;
  tram_tx *tx = call->tx;
  bool succeeded;
  if (form == FORM_WITHIN) {
    struct timeout timeout = timeout_visit(tx, call->seconds, call->site);
    timeout.start = call->number;
    lua_pushboolean(L, true);
    succeeded = atomic_call_body(L, tx, scope, 2, top);
    if (!atomic_was_cancelled(L, succeeded) && scope_timed_out(tx, scope, &timeout)) {
      int status = scope_close(tx, scope, false);
      return status ? status : TRAM_ETIMEOUT;
    }
  } else {
    succeeded = form == FORM_OR_ELSE ? atomic_call_branches(L, tx, scope, top)
                                     : atomic_call_body(L, tx, scope, 1, top);
  }
  return likely(succeeded) ? scope_close(tx, scope, true) : call_close_failed(L, tx, scope);
}

static NOINLINE int atomic_conclude(struct call *call, int status, int top) {
  lua_State *L = call->L;
  if (status == SCOPE_POST_COMMIT) return defer_run_post_commit(call, top + 1);
  if (status && status != STATUS_RAISED && status != STATUS_PARKED) lua_settop(L, top);
  if (call->state->anchor_tables) luaL_checkstack(L, 2, "too many results");
  if (!call->tx->depth && anchors_exist(L, call->state, call->tx))
    anchors_drop(L, call->state, call->tx);
  return status ? call_refuse(call, status) : call_return(call, lua_gettop(L) - top);
}

static int atomic_run(lua_State *L);
static int atomic_or_else(lua_State *L);
static int atomic_within(lua_State *L);

/* Ends the local transaction, and has the rock make the same call (see remote_attempt.h). */
static COLD int atomic_hand_over(struct call *call, struct scope *scope, enum atomic_form form) {
  static const lua_CFunction forms[] = {atomic_run, atomic_or_else, atomic_within};
  lua_State *L = call->L;
  scope_abandon(call->tx, scope);
  if (anchors_exist(L, call->state, call->tx)) anchors_drop(L, call->state, call->tx);
  lua_pop(L, 1);
  if (form == FORM_WITHIN) {
    lua_pushnumber(L, call->seconds - (double)(clock_now() - call->number) / NANOS_PER_SECOND);
    lua_replace(L, 1);
  }
  wrap_push(L, forms[form], "atomic");
  lua_insert(L, 1);
  return remote_call(L, "transact", call->trampolined);
}

INLINE int atomic_finish_form(struct call *call, enum atomic_form form) {
  lua_State *L = call->L;
  tram_tx *tx = call->tx;
  int top = lua_gettop(L);
  if (unlikely(top > LUA_MINSTACK / 2))
    luaL_checkstack(L, top + LUA_MINSTACK, "too many arguments");
  if (COMPAT_LUAJIT && unlikely(tx->depth >= ATOMIC_DEEPEST))
    return luaL_error(L, "stack overflow: transactions are nested %d deep", ATOMIC_DEEPEST);
  struct scope scope;
  int status =
      scope_open(tx, &scope, SCOPE_LUA | SCOPE_BODY | (form == FORM_WITHIN ? SCOPE_WHOLE : 0));
  while (status == SCOPE_RUN) {
    status = atomic_attempt(call, &scope, form, top);
    if (likely(status != SCOPE_RUN && status != SCOPE_BLOCKED)) break;
    lua_settop(L, top);
    if (status == SCOPE_RUN && remote_attempt_is_wanted(call->state))
      return atomic_hand_over(call, &scope, form);
    if (status == SCOPE_BLOCKED) status = wait_for_call(call);
    if (status == SCOPE_RUN && anchors_exist(L, call->state, tx)) anchors_reset(L, tx);
  }
  if (unlikely(status || call->state->anchor_tables)) return atomic_conclude(call, status, top);
  return call_return(call, lua_gettop(L) - top);
}

static int atomic_finish(struct call *call) { return atomic_finish_form(call, FORM_ATOMIC); }
static int atomic_finish_or_else(struct call *call) {
  return atomic_finish_form(call, FORM_OR_ELSE);
}
static int atomic_finish_within(struct call *call) { return atomic_finish_form(call, FORM_WITHIN); }

INLINE int atomic_start(lua_State *L, bool trampolined) {
  check_callable(L, 1);
  struct call call = call_new(L);
  call.trampolined = trampolined;
  lua_pushcfunction(L, traceback_note);
  return call_finish(&call, atomic_finish);
}

static int atomic_run(lua_State *L) { return atomic_start(L, false); }
int atomic_run_trampolined(lua_State *L) { return atomic_start(L, true); }

int atomic_call(lua_State *L, lua_CFunction body) {
  lua_pushcfunction(L, body);
  lua_insert(L, 1);
  return atomic_run(L);
}

static int atomic_or_else(lua_State *L) {
  for (int i = 1; i == 1 || i <= lua_gettop(L); i++) check_callable(L, i);
  struct call call = call_new(L);
  lua_pushcfunction(L, traceback_note);
  return call_finish(&call, atomic_finish_or_else);
}

static int atomic_within(lua_State *L) {
  struct call call = call_new(L);
  luaL_checkany(L, 1);
  call_read_timeout(&call, 1);
  check_callable(L, 2);
  call.number = clock_now();
  lua_pushcfunction(L, traceback_note);
  return call_finish(&call, atomic_finish_within);
}

void atomic_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"atomic", atomic_run}, {"or_else", atomic_or_else}, {"within", atomic_within}, {NULL, NULL}};
  anchors_open(L);
  branch_open(L);
  luaL_setfuncs(L, functions, 0);
}
