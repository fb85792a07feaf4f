#include "call.h"

bool call_is_interrupting(const struct guest *guest) {
  const struct lua_guest *self = CONTAINER_OF(guest, const struct lua_guest, guest);
  return !self->in_finalizer && compat_in_finalizer(self->L);
}

int call_outside_transaction(lua_State *L, int arguments) {
  tram_tx *tx = call_tx(L), *previous = tx_of_thread;
  if (tx->depth && !(tx = tx_aside(tx))) raise_status(L, TRAM_ENOMEM);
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
 * by their order, as two visits to one place are. */
uintptr_t call_site(lua_State *L, const tram_tx *tx, double seconds) {
  if (!tx->depth || !timeout_is_timed(seconds)) return 0;
  uintptr_t site = 1;
  lua_Debug frame;
  for (int level = 1; level <= 3 && lua_getstack(L, level, &frame); level++) {
    lua_getinfo(L, "l", &frame);
    site = site * 65599 + (uintptr_t)frame.currentline;
  }
  return site;
}

NOINLINE int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope) {
  if (raise_is_cancelled(L, -1)) {
    scope_abandon(tx, scope);
  } else {
    int status = scope_close(tx, scope, false);
    if (status) return status;
  }
  return traceback_raise_again(L);
}

static int call_decode(lua_State *L) {
  transfer_push(L, *(const value_t *)lua_touserdata(L, 1));
  return 1;
}

static int call_decode_list(lua_State *L) {
  value_t list = *(const value_t *)lua_touserdata(L, 1);
  int count = list == VALUE_NIL ? 0 : transfer_push_list(L, list);
  luaL_checkstack(L, 4, "too many results"); /* for the caller's own */
  return count;
}

bool call_push_protected(lua_State *L, tram_tx *tx, value_t value, bool list) {
  lua_pushcfunction(L, list ? call_decode_list : call_decode);
  lua_pushlightuserdata(L, &value);
  return call_protected(L, tx, 1, 0);
}

int call_push_refusal(lua_State *L, int result) {
  lua_pushnil(L);
  lua_pushstring(L, result == TRAM_ETIMEOUT ? "timeout" : "closed");
  return 2;
}
