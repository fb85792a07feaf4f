#include "promise.h"

static int lpromise_new(lua_State *L) {
  handle_new(L, &promise_type);
  handle_adopt(L, object_new(&promise_type, sizeof(tram_promise)));
  return slice_return(L, 1);
}

static int lpromise_settle_step(struct call *call, void *promise) {
  return promise_settle(call->tx, promise, (uint64_t)call->number, call->given);
}

static int lpromise_settle_finish(struct call *call) {
  int result = call_run(call, lpromise_settle_step, CALL_GIVES);
  return result ? call_refuse(call, result) : call_return_true(call);
}

/* One value is stored as it is, which lets C read it. */
static int lpromise_settle(lua_State *L, enum promise_status status) {
  struct call call = call_on(L, &promise_type);
  int count = lua_gettop(L) - 1;
  call.number = status | (count == 1 ? 0 : PROMISE_HAS_LIST);
  if (count == 1)
    call_give(&call, 2);
  else
    call.given = transfer_encode_list(L, 2, count, "argument", 1);
  return call_finish(&call, lpromise_settle_finish);
}

static int lpromise_resolve(lua_State *L) { return lpromise_settle(L, PROMISE_RESOLVED); }

static int lpromise_reject(lua_State *L) {
  lua_settop(L, 3);
  if (lua_isnil(L, 3) && (lua_isinteger(L, 2) || lua_islightuserdata(L, 2))) {
    lua_settop(L, 2); /* a word, which C can read only without a traceback */
    return lpromise_settle(L, PROMISE_REJECTED);
  }
  if (lua_isnil(L, 3)) {
    luaL_traceback(L, L, NULL, 1);
    lua_replace(L, 3);
  }
  luaL_checktype(L, 3, LUA_TSTRING);
  return lpromise_settle(L, PROMISE_REJECTED);
}

static int lpromise_get_step(struct call *call, void *promise) {
  uint64_t status = 0;
  int result = promise_get(call->tx, promise, &status, &call->got);
  call->number = (int64_t)status;
  return result;
}

static int lpromise_join_step(struct call *call, void *promise) {
  int result = lpromise_get_step(call, promise);
  return result ? result : promise_note_seen(call->tx, promise, (uint64_t)call->number);
}

int lpromise_join_finish(struct call *call) {
  lua_State *L = call->L;
  lua_settop(L, 1);
  lua_pushnil(L); /* the place of the first result */
  int result = call_run(call, lpromise_join_step, CALL_GETS_ANY);
  if (result) return call_refuse(call, result);
  luaL_checkstack(L, 2, "too many results");
  enum promise_status status = (enum promise_status)(call->number & PROMISE_STATUS_MASK);
  lua_pushboolean(L, status == PROMISE_RESOLVED);
  lua_replace(L, 2);
  if (status == PROMISE_CANCELLED) {
    lua_settop(L, 2);
    raise_push_cancelled(L);
  } else if (status == PROMISE_REJECTED && !(call->number & PROMISE_HAS_LIST)) {
    /* Its reason is a word, or a lane had no memory left to say what went wrong. */
    if (lua_isnil(L, 3)) {
      lua_pushstring(L, tram_strerror(TRAM_ENOMEM));
      lua_replace(L, 3);
    }
    lua_pushliteral(L, TRACEBACK_MISSING);
  }
  return call_return(call, lua_gettop(L) - 1);
}

static int lpromise_join(lua_State *L) {
  struct call call = call_on(L, &promise_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lpromise_join_finish);
}

static int lpromise_status_step(struct call *call, void *promise) {
  int result = lpromise_get_step(call, promise);
  return result == NOT_READY ? 0 : result;
}

int lpromise_status_finish(struct call *call) {
  static const char *const names[] = {"running", "done", "failed", "cancelled"};
  int result = call_run(call, lpromise_status_step, 0);
  if (result) return call_refuse(call, result);
  lua_pushstring(call->L, names[call->number & PROMISE_STATUS_MASK]);
  return call_return(call, 1);
}

static int lpromise_status(lua_State *L) {
  struct call call = call_on(L, &promise_type);
  return call_finish(&call, lpromise_status_finish);
}

void lpromise_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"resolve", lpromise_resolve},
                                     {"reject", lpromise_reject},
                                     {"join", lpromise_join},
                                     {"status", lpromise_status},
                                     {NULL, NULL}};
  handle_define(L, &promise_type, methods);
  lua_pushcfunction(L, lpromise_new);
  lua_setfield(L, -2, "promise");
}
