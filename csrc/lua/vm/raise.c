#include "raise.h"

#include "state.h"
#include "traceback.h"

static char raise_cancelled_key; /* in the registry */

void raise_set_cancelled(lua_State *L) {
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &raise_cancelled_key);
}

void raise_push_cancelled(lua_State *L) { lua_rawgetp(L, LUA_REGISTRYINDEX, &raise_cancelled_key); }

NOINLINE void raise_status(lua_State *L, int status) {
  switch (status) {
  case STATUS_RAISED:
    traceback_raise_again(L);
    break;
  case TRAM_ECANCELLED:
    state_of(L)->running->cancel_raised = true;
    raise_push_cancelled(L);
    break;
  case TRAM_EUNWIND:
    lua_pushliteral(L, "tram: the transaction must rerun or sleep; let this error through");
    break;
  case TRAM_ENOMEM:
    if (fork_is_cut_off)
      luaL_error(L, "%s", tram_strerror(TRAM_EFORKED)); /* it has no descriptor */
    lua_pushliteral(L, "not enough memory"); /* as Lua has it, which needs no allocation */
    break;
  case STATUS_FINALIZED:
    luaL_error(L, "attempt to use a Tram object whose handle was finalized");
    break;
  case STATUS_NOT_A_NUMBER:
    luaL_error(L, "attempt to add to a var that does not hold a number");
    break;
  case STATUS_NOT_COMPARABLE:
    luaL_error(L, "attempt to compare the value of a var with a bound of another type");
    break;
  default:
    luaL_error(L, "%s", tram_strerror(status));
  }
  lua_error(L);
  abort(); /* lua_error does not return, but is not declared so */
}
