/* pool:map: one function, which each worker rebuilds once, and batches of items for it.
 *
 * A batch is only a unit of sending. Workers claim its items one at a time and in order, so none
 * waits behind a slow one while a worker is free. It starts with a promise, which is resolved when
 * all its items have results, or rejected as soon as it is certain which of them failed first. */
#ifndef TRAM_LUA_LANES_POOL_MAP_H
#define TRAM_LUA_LANES_POOL_MAP_H

#include "pool_worker.h"

/* Adds what pool.lua needs to the table on top of the stack. */
INTERNAL void map_open_script(lua_State *L);

/* Pushes a new map of the function at `index`, and a guard whose release says that its caller has
 * left. */
INTERNAL void map_push(lua_State *L, const struct crew *crew, int index);

/* Defines the kinds of handles; call it when the module opens. */
INTERNAL void map_open(lua_State *L);

/* Whether two items of a pool's queue are batches of one map. */
INTERNAL bool map_is_same(value_t first, value_t second);

/* Whether a batch has to wait before it is put. A map of quick items, which may turn slow, leaves
 * the last place to other callers. Returns as queue_put. */
INTERNAL int map_await_room(tram_tx *tx, tram_queue *jobs, value_t item);

/* ---- For workers ---- */

/* After this, map_run cannot raise. */
INTERNAL void map_prepare(lua_State *L);

/* Whether a batch has more than one item unclaimed. */
INTERNAL bool map_has_items_to_share(struct shared *shared);

/* Runs a batch's items until none is left to claim. If the batch is still queued, it may stop once
 * they have taken too long, and return false. `handler` is the index of traceback_note. */
INTERNAL bool map_run(lua_State *L, tram_tx *tx, struct shared *shared, int handler);

INTERNAL void map_forget_functions(lua_State *L);

#endif
