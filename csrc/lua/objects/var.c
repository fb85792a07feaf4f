#include "var.h"

#include "../../data/wait_until.h"
#include "../call/atomic.h"
#include "../call/call.h"

static int lvar_new(lua_State *L) {
  lua_settop(L, 1);
  handle_new(L, &var_type);
  tram_tx *tx = context_tx(L);
  handle_adopt(L, var_new(tx, transfer_encode(L, 1, "argument", 1)));
  return slice_return(L, 1);
}

static inline int lvar_get_step(struct call *call, void *var) {
  return var_get(call->tx, var, &call->got) ? 0 : TRAM_EUNWIND;
}

INLINE int lvar_get_finish(struct call *call) {
  int result = call_run(call, lvar_get_step, CALL_GETS);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

static int lvar_get(lua_State *L) {
  struct call call = call_on(L, &var_type);
  return call_finish(&call, lvar_get_finish);
}

static inline int lvar_set_step(struct call *call, void *var) {
  return var_set(call->tx, var, call->given) ? 0 : TRAM_EUNWIND;
}

INLINE int lvar_set_finish(struct call *call) {
  int result = call_run(call, lvar_set_step, CALL_GIVES);
  return result ? call_refuse(call, result) : call_return(call, 0);
}

static int lvar_set(lua_State *L) {
  struct call call = call_on(L, &var_type);
  call_give(&call, 2);
  return call_finish(&call, lvar_set_finish);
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

static int lvar_add_finish(struct call *call) {
  int result = call_run(call, lvar_add_step, CALL_GETS);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

static int lvar_add(lua_State *L) {
  struct call call = call_on(L, &var_type);
  luaL_checktype(L, 2, LUA_TNUMBER);
  return call_finish(&call, lvar_add_finish);
}

/* Its arguments are the var, the function, and what that gets after the value. */
static int lvar_update_body(lua_State *L) {
  lvar_get(L);
  lua_insert(L, 3);
  lua_call(L, lua_gettop(L) - 2, 1);
  struct call call = call_on(L, &var_type);
  call.given = transfer_encode(L, 2, "the new value", 0);
  call_finish(&call, lvar_set_finish);
  return 1;
}

static int lvar_update(lua_State *L) {
  handle_check(L, 1, &var_type);
  check_callable(L, 2);
  return atomic_call(L, lvar_update_body);
}

static int lvar_wait_step(struct call *call, void *var) {
  int result = var_wait_until(call->tx, var, (enum relation)call->number, call->given, &call->got);
  return result == TRAM_ETYPE ? STATUS_NOT_COMPARABLE : result;
}

/* Its own scope, so that nothing raises while it owns the bound. */
static int lvar_wait_finish(struct call *call) {
  int result = call_run(call, lvar_wait_step, CALL_GETS | CALL_UNDOES);
  if (result) return call_refuse(call, result);
  value_release(call->given);
  return call_return(call, 1);
}

static int lvar_wait_until(lua_State *L) {
  static const char *const operators[] = {"==", "~=", "<", "<=", ">", ">=", NULL};
  static const enum relation relations[] = {RELATION_EQUAL,   RELATION_UNEQUAL, RELATION_LESS,
                                            RELATION_AT_MOST, RELATION_GREATER, RELATION_AT_LEAST};
  struct call call = call_on(L, &var_type);
  enum relation relation = relations[luaL_checkoption(L, 2, NULL, operators)];
  int type = lua_type(L, 3);
  luaL_argcheck(L, !relation_is_ordering(relation) || type == LUA_TNUMBER || type == LUA_TSTRING, 3,
                "only numbers and strings have an order");
  luaL_argcheck(L, type != LUA_TTABLE && type != LUA_TFUNCTION, 3,
                "a copy never equals the original; use tram.wait_pred");
  call.number = relation;
  call_read_timeout(&call, 4);
  call_give(&call, 3);
  return call_finish(&call, lvar_wait_finish);
}

void lvar_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"get", lvar_get},
                                     {"set", lvar_set},
                                     {"add", lvar_add},
                                     {"update", lvar_update},
                                     {"wait_until", lvar_wait_until},
                                     {NULL, NULL}};
  handle_define(L, &var_type, methods);
  lua_pushcfunction(L, lvar_new);
  lua_setfield(L, -2, "var");
}
