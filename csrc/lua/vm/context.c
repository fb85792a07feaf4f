#include "context.h"

NOINLINE tram_tx *context_tx_in_finalizer(tram_tx *tx) {
  /* With no foreign frame, the body is C's, and has called Lua. */
  return tx_past_interrupted(tx->foreign || tx->irrevocable ? tx : tx_autonomous(tx));
}

static void context_find_owner(lua_State *L, struct state *state, tram_tx *tx) {
  if (tx_thread_is_in_transaction(tx)) return;
  if (state->hooks.find_context && !state->slice.is_task)
    state->hooks.find_context(L, state, tx, false);
  else
    thread_unpin(tx->thread); /* that was a coroutine of another state */
}

NOINLINE void context_find(lua_State *L, struct state *state, tram_tx *tx) {
  context_find_owner(L, state, tx);
  if (state->hooks.bar_latches)
    state->hooks.bar_latches(L, state, tx);
  else
    tx->thread->own.barred.count = 0;
}

NOINLINE tram_tx *context_tx(lua_State *L) { return context_tx_in(L, state_of(L)); }

tram_tx *context_body_tx(lua_State *L, const char *name) {
  tram_tx *tx = context_tx(L);
  if (!tx->depth) luaL_error(L, "%s called outside a transaction", name);
  if (!tx_is_running(tx)) raise_status(L, TRAM_EUNWIND);
  return tx;
}

void context_new_weak_table(lua_State *L) {
  lua_newtable(L);
  lua_createtable(L, 0, 1);
  lua_pushliteral(L, "k");
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, -2);
}

void context_push_weak_table(lua_State *L, const void *key) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TTABLE) return;
  lua_pop(L, 1);
  context_new_weak_table(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, key);
}

static char context_guards_key; /* in the registry: from guards to their owners */

void context_entrust(lua_State *L) {
  struct state *state = state_of(L);
  if (likely(!state->hooks.find_context)) return;
  tram_tx *tx = context_tx_in(L, state);
  context_will_hold(L, state, tx);
  context_push_weak_table(L, &context_guards_key);
  lua_pushvalue(L, -2);
  lua_pushlightuserdata(L, tx->thread->acting.pinned);
  lua_rawset(L, -3);
  lua_pop(L, 1);
}

void context_release_guards(lua_State *L, const struct counted_owner *owner) {
  context_push_weak_table(L, &context_guards_key);
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1))
    if (lua_touserdata(L, -1) == owner && luaL_callmeta(L, -2, "__gc")) lua_pop(L, 1);
  lua_pop(L, 1);
}

int context_call_outside(lua_State *L, int arguments) {
  tram_tx *tx = context_tx(L), *previous = tx_of_thread;
  if (tx->depth && !tx->irrevocable && !(tx = tx_autonomous(tx))) raise_status(L, TRAM_ENOMEM);
  if (tx == previous) return lua_pcall(L, arguments, 1, 0);
  struct state *state = state_of(L);
  uintptr_t mark = state->resumed.stack;
  state->resumed.stack = STACK_HERE(); /* the body's own is out of sight meanwhile */
  tx_of_thread = tx;
  int status = lua_pcall(L, arguments, 1, 0);
  fiber_return(L);
  tx_of_thread = previous;
  state->resumed.stack = mark;
  return status;
}

int context_in_transaction(lua_State *L) {
  lua_pushboolean(L, context_tx(L)->depth > 0);
  return 1;
}
