/* The Lua values that an open transaction refers to: deferred functions, predicates, a
 * continuation. The core knows each by its index in one table, which the registry has while the
 * transaction runs. */
#ifndef TRAM_LUA_CALL_ANCHORS_H
#define TRAM_LUA_CALL_ANCHORS_H

#include "call.h"

/* Its first items: the last index in use, and what defer.c keeps there. */
enum { ANCHORS_LAST = 1, ANCHORS_POST_COMMIT, ANCHORS_FIXED = ANCHORS_POST_COMMIT };

/* Sets up what they need in this state. */
INTERNAL void anchors_open(lua_State *L);

/* Pushes the table, making it if need be. Raises unless the outermost body is this state's; `what`
 * names the call for that message. */
INTERNAL void anchors_push(lua_State *L, struct state *state, tram_tx *tx, const char *what);

/* Pops a value into the table below it, and returns what stands for it. */
INTERNAL void *anchors_add(lua_State *L);

/* Pushes the value that `anchor` stands for. */
INTERNAL void anchors_get(lua_State *L, tram_tx *tx, void *anchor);

/* Whether the transaction has a table. */
INTERNAL bool anchors_look_up(lua_State *L, const tram_tx *tx);

INLINE bool anchors_exist(lua_State *L, const struct state *state, const tram_tx *tx) {
  return unlikely(state->anchor_tables) && anchors_look_up(L, tx);
}

/* For a new attempt, in a transaction that has one. */
INTERNAL void anchors_reset(lua_State *L, tram_tx *tx);

/* Pushes the table, and takes it from the transaction, if that has one. */
INTERNAL bool anchors_take(lua_State *L, struct state *state, tram_tx *tx);

/* Takes it from a transaction that has one, and pushes nothing. */
INTERNAL void anchors_drop(lua_State *L, struct state *state, tram_tx *tx);

/* Pops a table that was taken and is done with. A later transaction may use it. */
INTERNAL void anchors_recycle(lua_State *L, const struct state *state);

/* Pops a table that was taken, and gives it to a transaction. */
INTERNAL void anchors_restore(lua_State *L, struct state *state, tram_tx *tx);

#endif
