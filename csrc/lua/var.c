/* tram.var and its methods. */
#include "binding.h"
#include "call.h"

static int lvar_new(lua_State *L) {
  lua_settop(L, 1);
  handle_new(L, &var_type);
  struct var *var = var_new(transfer_encode(L, 1, "argument", 1));
  handle_adopt(L, var ? &var->shared : NULL);
  return 1;
}

INLINE int lvar_get_step(struct call *call, void *var) {
  return var_get(call->tx, var, &call->got) ? 0 : TRAM_EUNWIND;
}

static int lvar_get(lua_State *L) {
  struct call call = call_on(L, &var_type);
  call_run(&call, lvar_get_step, CALL_GETS);
  return 1;
}

INLINE int lvar_set_step(struct call *call, void *var) {
  return var_set(call->tx, var, call->given) ? 0 : TRAM_EUNWIND;
}

static int lvar_set(lua_State *L) {
  struct call call = call_on(L, &var_type);
  call_give(&call, 2);
  call_run(&call, lvar_set_step, 0);
  return 0;
}

/* Adds as Lua does: two integers wrap round, and anything else gives a float. */
static int lvar_add_step(struct call *call, void *var) {
  value_t old;
  if (!var_get(call->tx, var, &old)) return TRAM_EUNWIND;
  enum value_kind kind = value_kind(old);
  if (kind != KIND_INTEGER && kind != KIND_FLOAT) return STATUS_NOT_A_NUMBER;
  if (kind == KIND_INTEGER && lua_isinteger(call->L, 2)) {
    uint64_t sum = (uint64_t)value_integer(old) + (uint64_t)lua_tointeger(call->L, 2);
    call->got = value_of_integer((int64_t)sum);
  } else {
    double number = kind == KIND_INTEGER ? (double)value_integer(old) : value_float(old);
    call->got = value_of_float(number + (double)lua_tonumber(call->L, 2));
  }
  bool running = tx_adopt_value(call->tx, call->got) &&
                 cell_replace(call->tx, &((struct var *)var)->cell, old, call->got);
  return running ? 0 : TRAM_EUNWIND;
}

static int lvar_add(lua_State *L) {
  struct call call = call_on(L, &var_type);
  luaL_checktype(L, 2, LUA_TNUMBER);
  call_run(&call, lvar_add_step, CALL_GETS);
  return 1;
}

/* Its arguments are the var, the function, and what that gets after the value. */
static int lvar_update_body(lua_State *L) {
  lvar_get(L);
  lua_insert(L, 3);
  lua_call(L, lua_gettop(L) - 2, 1);
  struct call call = call_on(L, &var_type);
  call.given = transfer_encode(L, 2, "the new value", 0);
  call_run(&call, lvar_set_step, 0);
  return 1;
}

static int lvar_update(lua_State *L) {
  handle_check(L, 1, &var_type);
  check_callable(L, 2);
  return atomic_call(L, lvar_update_body);
}

void var_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"get", lvar_get},
                                     {"set", lvar_set},
                                     {"add", lvar_add},
                                     {"update", lvar_update},
                                     {NULL, NULL}};
  handle_define(L, &var_type, methods);
  lua_pushcfunction(L, lvar_new);
  lua_setfield(L, -2, "var");
}
