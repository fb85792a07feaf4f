#include "call.h"

#include "../sync/nap.h"
#include "cancel.h"
#include "pacing.h"
#include "runtime.h"

bool call_is_interrupting(const struct guest *guest) {
  const struct lua_guest *self = CONTAINER_OF(guest, const struct lua_guest, guest);
  return !self->in_finalizer && compat_in_finalizer(self->L);
}

COLD tram_tx *call_tx_in_finalizer(tram_tx *tx) {
  /* With no guest, the body is C's, and has called Lua. */
  return tx_past_interrupted(tx->guest || tx->irrevocable ? tx : tx_aside(tx));
}

tram_tx *call_body_tx(lua_State *L, const char *name) {
  tram_tx *tx = call_tx(L);
  if (!tx->depth) luaL_error(L, "%s called outside a transaction", name);
  if (!tx_is_running(tx)) raise_status(L, TRAM_EUNWIND);
  return tx;
}

int call_outside_transaction(lua_State *L, int arguments) {
  tram_tx *tx = call_tx(L), *previous = tx_of_thread;
  if (tx->depth && !tx->irrevocable && !(tx = tx_aside(tx))) raise_status(L, TRAM_ENOMEM);
  tx_of_thread = tx;
  int status = lua_pcall(L, arguments, 1, 0);
  tx_of_thread = previous;
  return status;
}

double call_check_seconds(lua_State *L, int index) {
  double seconds = (double)luaL_checknumber(L, index);
  luaL_argcheck(L, !isnan(seconds), index, "the time is NaN");
  return seconds;
}

/* The lines of the nearest few callers. Two places that get the same number are still told apart
 * by their order, as two visits to one place are. On LuaJIT, some of the callers are wrappers. */
uintptr_t call_site(lua_State *L, const tram_tx *tx, double seconds) {
  if (!tx->depth || !timeout_is_timed(seconds)) return 0;
  uintptr_t site = 1;
  lua_Debug frame;
  /* Each scope has a C frame. Past the outermost, a task's rerun has other callers. */
  unsigned scopes = tx->depth;
  for (int level = 1; level <= 3 + 2 * COMPAT_LUAJIT && scopes && lua_getstack(L, level, &frame);
       level++) {
    lua_getinfo(L, "l", &frame);
    if (frame.currentline < 0) scopes--;
    site = site * 65599 + (uintptr_t)frame.currentline;
  }
  return site;
}

NOINLINE int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope) {
  int status = 0;
  if (raise_is_cancelled(L, -1))
    scope_abandon(tx, scope);
  else
    status = scope_close(tx, scope, false);
  return status ? status : STATUS_RAISED;
}

static int call_decode(lua_State *L) {
  transfer_push(L, *(const value_t *)lua_touserdata(L, 1));
  return 1;
}

static int call_decode_list(lua_State *L) {
  int count = transfer_push_list(L, *(const value_t *)lua_touserdata(L, 1));
  luaL_checkstack(L, 4, "too many results"); /* for the caller's own */
  return count;
}

void transfer_open(lua_State *L) {
  compat_keep_cfunction(L, call_decode);
  compat_keep_cfunction(L, call_decode_list);
}

bool call_push_protected(struct call *call, bool list) {
  lua_pushcfunction(call->L, list ? call_decode_list : call_decode);
  lua_pushlightuserdata(call->L, &call->got);
  return call_protected(call->L, call->tx, 1, 0);
}

static COLD int call_after_signal(struct call *call) {
  if (!cancel_obey_ctrl_c(call->L)) return call_refuse(call, STATUS_RAISED);
  call->ignores_ctrl_c = true;
  return call->finish(call);
}

NOINLINE int call_refuse(struct call *call, int result) {
  if (result == NAP_SIGNALLED) return call_after_signal(call);
  if (result == STATUS_PARKED) {
    lua_insert(call->L, 1);
    return runtime_tail_call(call->L, "wait", 1, call->trampolined);
  }
  value_release(call->given);
  const char *reason = result == TRAM_ETIMEOUT   ? "timeout"
                       : result == TRAM_ECLOSED  ? "closed"
                       : result == TRAM_ESETTLED ? "settled"
                                                 : NULL;
  if (!reason) raise_status(call->L, result);
  lua_pushnil(call->L);
  lua_pushstring(call->L, reason);
  return call_return(call, 2);
}

NOINLINE int call_run_simply(struct call *call, call_step *step, bool returns_true) {
  int result = call_run(call, step, 0);
  if (result) return call_refuse(call, result);
  return returns_true ? call_return_true(call) : call_return(call, 0);
}

NOINLINE int call_run_for_number(struct call *call, call_step *step) {
  int result = call_run(call, step, 0);
  if (result) return call_refuse(call, result);
  lua_pushinteger(call->L, (lua_Integer)call->number);
  return call_return(call, 1);
}

NOINLINE void call_charge(struct call *call) {
  size_t unseen = call->tx->unseen;
  call->tx->unseen = 0;
  pacing_charge(call->L, unseen);
}
