#include "raise.h"

#include "state.h"
#include "traceback.h"

#include <string.h>

static char raise_cancelled_key; /* in the registry */

void raise_set_cancelled(lua_State *L) {
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &raise_cancelled_key);
}

void raise_push_cancelled(lua_State *L) { lua_rawgetp(L, LUA_REGISTRYINDEX, &raise_cancelled_key); }

bool raise_is_out_of_memory(lua_State *L) {
  return lua_type(L, -1) == LUA_TSTRING && strcmp(lua_tostring(L, -1), "not enough memory") == 0;
}

static const char *raise_message(int status) {
  switch (status) {
  case STATUS_FINALIZED:
    return "attempt to use a Tram object whose handle was finalized";
  case STATUS_NOT_A_NUMBER:
    return "attempt to add to a var that does not hold a number";
  case STATUS_NOT_COMPARABLE:
    return "attempt to compare the value of a var with a bound of another type";
  case STATUS_SUSPENDED:
    return "a transaction's body cannot yield, but this one switched to another fiber, and so was "
           "undone; make the call that yields after it, or in tram.atomic_defer";
  case STATUS_BARRED:
    return "cannot wait for another coroutine that has the lock or the object, since Tram does not "
           "run it; require the host's adapter (tram.nginx, tram.haproxy, tram.tarantool, "
           "tram.copas or tram.cqueues), or make the coroutines tasks";
  case TRAM_ENOMEM:
    return tram_strerror(TRAM_EFORKED); /* it has no descriptor */
  default:
    return tram_strerror(status);
  }
}

void raise_push_error(lua_State *L, int status) {
  if (status == TRAM_ECANCELLED) {
    tx_owner(tx_of_thread)->delivery.raised = true;
    raise_push_cancelled(L);
  } else if (status == TRAM_EUNWIND) {
    lua_pushliteral(L, "tram: the transaction must rerun or sleep; let this error through");
  } else if (status == TRAM_ENOMEM && !fork_is_cut_off) {
    lua_pushliteral(L, "not enough memory"); /* as Lua has it, which needs no allocation */
  } else if (status != STATUS_RAISED) {
    luaL_where(L, 1);
    lua_pushstring(L, raise_message(status));
    lua_concat(L, 2);
  }
}

NOINLINE void raise_status(lua_State *L, int status) {
  raise_push_error(L, status);
  if (status == STATUS_RAISED) traceback_raise_again(L);
  lua_error(L);
  abort(); /* lua_error does not return, but is not declared so */
}
