#include "call.h"

#include "branch.h"
#include "cancelled.h"
#include "ctrl_c.h"
#include "holder.h"

bool call_is_interrupting(const struct foreign_frame *foreign) {
  const struct lua_frame *self = frame_of(foreign);
  if (!fiber_is_inside(foreign)) return true;
  return !self->in_finalizer && compat_in_finalizer(self->L);
}

/* The lines of the nearest few callers. Two places that get the same number are still told apart
 * by their order, as two visits to one place are. On LuaJIT, some of the callers are wrappers. */
uintptr_t call_site(lua_State *L, const tram_tx *tx, double seconds) {
  if (!tx->depth || !timeout_is_timed(seconds)) return 0;
  uintptr_t site = 1;
  lua_Debug frame;
  /* Each scope has a C frame, or two (see self_close.h). Past the outermost, a task's rerun has
   * other callers. */
  enum { FRAMES = LUA_VERSION_NUM >= 505 ? 2 : 1 };
  unsigned scopes = tx->depth * FRAMES;
  for (int level = 1, left = 2 + FRAMES + 2 * COMPAT_LUAJIT; left && scopes; level++, left--) {
    while (!lua_getstack(L, level, &frame)) {
      if (!(L = branch_caller(L))) return site;
      level = 0;
    }
    lua_getinfo(L, "l", &frame);
    if (frame.currentline < 0) scopes--;
    site = site * 65599 + (uintptr_t)frame.currentline;
  }
  return site;
}

NOINLINE int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope) {
  int status = 0;
  if (cancelled_test(L, -1))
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

void call_open(lua_State *L) {
  traceback_open(L);
  holder_open(L);
  compat_keep_cfunction(L, call_decode);
  compat_keep_cfunction(L, call_decode_list);
}

bool call_push_protected(struct call *call, bool list) {
  lua_pushcfunction(call->L, list ? call_decode_list : call_decode);
  lua_pushlightuserdata(call->L, &call->got);
  return call_protected(call->L, call->tx, 1, 0);
}

static COLD int call_after_signal(struct call *call) {
  if (!ctrl_c_obey(call->L)) return call_refuse(call, STATUS_RAISED);
  call->ignores_ctrl_c = true;
  return call->finish(call);
}

NOINLINE int call_refuse(struct call *call, int result) {
  if (result == WAIT_SIGNALLED) return call_after_signal(call);
  if (result == STATUS_PARKED) return call->state->hooks.suspend(call);
  value_release(call->given);
  if (result == TRAM_EUNWIND) return branch_unwind(call->L, call->tx);
  const char *reason = result == TRAM_ETIMEOUT   ? "timeout"
                       : result == TRAM_ECLOSED  ? "closed"
                       : result == TRAM_ESETTLED ? "settled"
                                                 : NULL;
  if (!reason && slice_counts_out(&call->state->slice))
    return slice_pause_and_raise(call->L, result, call->trampolined);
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
