/* Who is making a call from Lua: in which descriptor it runs, and for which owner. */
#ifndef TRAM_LUA_VM_CONTEXT_H
#define TRAM_LUA_VM_CONTEXT_H

#include "fiber.h"
#include "raise.h"

INTERNAL tram_tx *context_tx_in_finalizer(tram_tx *tx);
INTERNAL void context_find(lua_State *L, struct state *state, tram_tx *tx);

INLINE bool context_may_bar(const struct state *state, const tram_tx *tx) {
  return (uintptr_t)state->hooks.bar_latches | tx->thread->own.barred.count;
}

/* The descriptor for a call from Lua. Its thread's owner is then the caller's. */
INLINE tram_tx *context_tx_in(lua_State *L, struct state *state) {
  tram_tx *tx = tx_current();
  if (likely(tx) && unlikely(fiber_may_differ(tx, state))) tx = fiber_follow(L, state);
  if (likely(tx) && tx->depth && unlikely(compat_in_finalizer(L))) tx = context_tx_in_finalizer(tx);
  if (unlikely(!tx)) raise_status(L, TRAM_ENOMEM);
  if (unlikely(state->hooks.find_context || tx->thread->acting.pinned ||
               context_may_bar(state, tx)))
    context_find(L, state, tx);
  return tx;
}

INTERNAL tram_tx *context_tx(lua_State *L);

/* The same, for a call that has to be in a body whose attempt is running. */
INTERNAL tram_tx *context_body_tx(lua_State *L, const char *name);

/* For a caller that is about to lock something, and so needs an owner of its own. */
INLINE void context_will_hold(lua_State *L, struct state *state, tram_tx *tx) {
  if (unlikely(state->hooks.find_context) && !state->slice.is_task)
    state->hooks.find_context(L, state, tx, true);
}

/* Both push a table with weak keys. The second keeps it in the registry, and makes it only once. */
INTERNAL void context_new_weak_table(lua_State *L);
INTERNAL void context_push_weak_table(lua_State *L, const void *key);

/* If the caller is an event loop's coroutine, has context_release_guards know that the guard on top
 * of the stack is its owner's. A host that aborts a request does not close its coroutine. */
INTERNAL void context_entrust(lua_State *L);
INTERNAL void context_release_guards(lua_State *L, const struct counted_owner *owner);

/* lua_pcall with one result, for code whose Tram calls are no part of any open transaction. */
INTERNAL int context_call_outside(lua_State *L, int arguments);

/* A C function: returns whether the caller is in a transaction. */
INTERNAL int context_in_transaction(lua_State *L);

#endif
