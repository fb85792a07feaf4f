#include "context.h"

NOINLINE tram_tx *context_tx_in_finalizer(tram_tx *tx) {
  /* With no foreign frame, the body is C's, and has called Lua. */
  return tx_past_interrupted(tx->foreign || tx->irrevocable ? tx : tx_autonomous(tx));
}

NOINLINE void context_find(lua_State *L, struct state *state, tram_tx *tx) {
  if (tx_thread_is_in_transaction(tx)) return;
  if (state->hooks.find_context && !state->slice.is_task)
    state->hooks.find_context(L, state, tx, false);
  else
    thread_unpin(tx->thread); /* that was a coroutine of another state */
}

NOINLINE tram_tx *context_tx(lua_State *L) { return context_tx_in(L, state_of(L)); }

tram_tx *context_body_tx(lua_State *L, const char *name) {
  tram_tx *tx = context_tx(L);
  if (!tx->depth) luaL_error(L, "%s called outside a transaction", name);
  if (!tx_is_running(tx)) raise_status(L, TRAM_EUNWIND);
  return tx;
}

int context_call_outside(lua_State *L, int arguments) {
  tram_tx *tx = context_tx(L), *previous = tx_of_thread;
  if (tx->depth && !tx->irrevocable && !(tx = tx_autonomous(tx))) raise_status(L, TRAM_ENOMEM);
  tx_of_thread = tx;
  int status = lua_pcall(L, arguments, 1, 0);
  tx_of_thread = previous;
  return status;
}

int context_in_transaction(lua_State *L) {
  lua_pushboolean(L, context_tx(L)->depth > 0);
  return 1;
}
