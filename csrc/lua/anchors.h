/* The Lua values that an open transaction refers to: deferred functions, predicates, a
 * continuation. The core knows each by its index in one table, which the registry has while the
 * transaction runs. */
#ifndef TRAM_LUA_ANCHORS_H
#define TRAM_LUA_ANCHORS_H

#include "call.h"

/* Pushes the table, making it if need be. Raises unless the outermost body is this state's; `what`
 * names the call for that message. */
INTERNAL void anchors_push(lua_State *L, tram_tx *tx, const char *what);

/* Pops a value into the table below it, and returns what stands for it. */
INTERNAL void *anchors_add(lua_State *L, tram_tx *tx);

/* Pushes the value that `anchor` stands for. */
INTERNAL void anchors_get(lua_State *L, tram_tx *tx, void *anchor);

/* For a new attempt. `anchored` is 0 with no table, and otherwise its next free index. */
INLINE void anchors_reset(tram_tx *tx) {
  if (unlikely(tx->anchored)) tx->anchored = 1;
}

/* Pushes the table, and takes it from the transaction, which has one. */
INTERNAL void anchors_take(lua_State *L, tram_tx *tx);

/* Pops a table that was taken, and gives it back. */
INTERNAL void anchors_restore(lua_State *L, tram_tx *tx, size_t anchored);

#endif
