/* tram.cancelled, and when a call may raise it. lanes/cancel.h delivers it to code that computes.
 */
#ifndef TRAM_LUA_CALL_CANCELLED_H
#define TRAM_LUA_CALL_CANCELLED_H

#include "../vm/state.h"

/* Adds to the module on top of the stack. */
INTERNAL void cancelled_open(lua_State *L);

/* Whether the value at `index` is tram.cancelled. */
INTERNAL bool cancelled_test(lua_State *L, int index);

INLINE bool cancelled_is_pending(const tram_tx *tx) {
  return unlikely(tx_is_cancelled(tx)) && !tx_owner(tx)->delivery.raised;
}

/* Whether a pending cancellation may be raised here. */
INTERNAL bool cancelled_may_raise(lua_State *L, const tram_tx *tx);

/* Call before taking an item: true if the call has to raise instead. */
INLINE bool cancelled_comes_first(lua_State *L, const tram_tx *tx) {
  tx_owner(tx)->delivery.takes_items = true;
  return cancelled_is_pending(tx) && cancelled_may_raise(L, tx);
}

#endif
