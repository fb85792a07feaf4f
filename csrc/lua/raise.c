#include "raise.h"

#include "../sync/object.h"
#include "handle.h"
#include "traceback.h"

/* tram.cancelled is an object, so that it is the same value in every lane. It never dies. */
static const struct shared_type cancelled_type = {.name = "cancelled"};
static struct object cancelled_object = {.shared = {.references = 1, .type = &cancelled_type}};

static int cancelled_tostring(lua_State *L) {
  lua_pushliteral(L, "cancelled");
  return 1;
}

void raise_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"__tostring", cancelled_tostring}, {NULL, NULL}};
  handle_define(L, &cancelled_type, methods);
  handle_push(L, &cancelled_object.shared);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &cancelled_object);
  lua_setfield(L, -2, "cancelled");
}

void raise_push_cancelled(lua_State *L) { lua_rawgetp(L, LUA_REGISTRYINDEX, &cancelled_object); }

bool raise_is_cancelled(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  return handle && handle->object == &cancelled_object.shared;
}

NOINLINE void raise_status(lua_State *L, int status) {
  switch (status) {
  case STATUS_RAISED:
    traceback_raise_again(L);
    break;
  case TRAM_ECANCELLED:
    tx_owner(tx_of_thread)->cancel_raised = true;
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
