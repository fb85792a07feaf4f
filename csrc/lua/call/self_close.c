#include "self_close.h"

#if LUA_VERSION_NUM >= 505

#include "anchors.h"

/* A body that is running, and how things stood when it began. */
struct running_body {
  const struct running_body *enclosing;
  tram_tx *tx;
  struct scope *scope;
  const struct foreign_frame *foreign;
  void *checkpoint;
  unsigned depth, levels;
  bool cannot_split, read_only, hides_writes;
};

static THREAD_LOCAL const struct running_body *self_close_innermost;
static char self_close_key; /* in the registry: the variable's value */

static int self_close_undo(lua_State *L) {
  lua_Debug caller;
  if (lua_getstack(L, 1, &caller)) return 0; /* a coroutine that is being closed has no frames */
  const struct running_body *body = self_close_innermost;
  tram_tx *tx = tx_of_thread = body->tx;
  self_close_innermost = body->enclosing;
  tx->foreign = body->foreign;
  tx->checkpoint = body->checkpoint;
  tx->depth = body->depth;
  tx->attempt.undo.levels = body->levels;
  tx->cannot_split = body->cannot_split;
  tx->read_only = body->read_only; /* it may have been in a predicate */
  if (tx->attempt.hides_writes && !body->hides_writes)
    attempt_show_writes(&tx->attempt, UINT64_MAX);
  scope_abandon(tx, body->scope);
  if (!tx->depth && anchors_exist(L, state_of(L), tx)) anchors_drop(L, state_of(L), tx);
  return 0;
}

static int self_close_run(lua_State *L) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &self_close_key) == LUA_TNIL) {
    lua_createtable(L, 0, 1);
    lua_replace(L, -2);
    lua_pushcfunction(L, self_close_undo);
    lua_setfield(L, -2, "__close");
    lua_pushvalue(L, -1);
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &self_close_key);
  }
  lua_insert(L, 1);
  lua_toclose(L, 1);
  lua_call(L, lua_gettop(L) - 2, LUA_MULTRET);
  return lua_gettop(L) - 1;
}

bool self_close_call(lua_State *L, tram_tx *tx, struct scope *scope, int arguments, int handler) {
  struct running_body body = {self_close_innermost,
                              tx,
                              scope,
                              tx->foreign,
                              tx->checkpoint,
                              tx->depth,
                              tx->attempt.undo.levels,
                              tx->cannot_split,
                              tx->read_only,
                              tx->attempt.hides_writes};
  self_close_innermost = &body;
  lua_pushcfunction(L, self_close_run);
  lua_insert(L, -(arguments + 2));
  bool succeeded = call_protected(L, tx, arguments + 1, handler);
  self_close_innermost = body.enclosing;
  return succeeded;
}

static int self_close_call_unyieldably(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, 1);
  return 1;
}

void self_close_call_apart(lua_State *L, int arguments) {
  lua_State *co = lua_newthread(L);
  lua_insert(L, -(arguments + 2));
  if (!lua_checkstack(co, arguments + 2)) luaL_error(L, "too many arguments");
  lua_pushcfunction(co, self_close_call_unyieldably);
  lua_xmove(L, co, arguments + 1);
  int count, status = lua_resume(co, L, arguments + 1, &count);
  if (status == LUA_OK && !count)
    lua_pushnil(L);
  else
    lua_xmove(co, L, 1);
  lua_remove(L, -2);
  if (status != LUA_OK) lua_error(L);
}

#endif
