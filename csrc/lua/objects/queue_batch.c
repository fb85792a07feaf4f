#include "queue_batch.h"

#include "../../data/queue.h"
#include "../call/call.h"
#include "../call/cancelled.h"

#include <limits.h>

/* ---- Putting ---- */

/* What a call of put_all is given. */
struct item_list {
  struct shared shared;
  size_t count, weight;
  value_t items[];
};

static void lbatch_destroy(struct shared *shared) {
  struct item_list *batch = CONTAINER_OF(shared, struct item_list, shared);
  for (size_t i = 0; i < batch->count; i++) value_release(batch->items[i]);
  free(batch);
}

/* Its arguments are the batch, the list, and the length of that. */
static int lbatch_encode(lua_State *L) {
  struct item_list *batch = lua_touserdata(L, 1);
  int count = (int)lua_tointeger(L, 3);
  for (int i = 1; i <= count; i++, lua_settop(L, 3)) {
    if (lua_geti(L, 2, i) == LUA_TNIL) return luaL_error(L, "item %d: nil is not an item", i);
    value_t item = lua_isinteger(L, 4) ? value_of_integer(lua_tointeger(L, 4))
                                       : transfer_encode(L, 4, "item", i);
    if (unlikely(item == VALUE_NO_MEMORY)) raise_status(L, TRAM_ENOMEM);
    batch->items[batch->count++] = item;
    batch->weight += value_weight(item);
  }
  return 0;
}

static int lbatch_put_step(struct call *call, void *queue) {
  const struct item_list *batch = CONTAINER_OF(value_shared(call->given), struct item_list, shared);
  return queue_put_all(call->tx, queue, batch->items, batch->count);
}

static int lbatch_put_finish(struct call *call) {
  int result = call_run(call, lbatch_put_step, 0);
  if (result) return call_refuse(call, result);
  size_t weight = CONTAINER_OF(value_shared(call->given), struct item_list, shared)->weight;
  value_release(call->given);
  call_note_growth(call, weight);
  return call_return_true(call);
}

int lbatch_put_all(lua_State *L) {
  static const struct shared_type type = {.destroy = lbatch_destroy};
  uint64_t capacity = ((tram_queue *)handle_check(L, 1, &queue_type)->object)->capacity;
  const struct handle *list = handle_test(L, 2);
  if (!list || !luaL_getmetafield(L, 2, "__pairs")) luaL_checktype(L, 2, LUA_TTABLE);
  if (list) lua_pop(L, 1);
  lua_Integer count = luaL_len(L, 2);
  luaL_argcheck(L, count >= 0 && count < INT_MAX, 2, "the list is too long");
  if (capacity != TRAM_UNBOUNDED && (uint64_t)count > capacity)
    luaL_argerror(L, 2,
                  lua_pushfstring(L, "%d items can never fit in a queue of capacity %d", (int)count,
                                  (int)capacity));
  struct call call = call_on(L, &queue_type);
  call_read_timeout(&call, 3);
  lua_pushcfunction(L, lbatch_encode);
  struct item_list *batch = malloc(sizeof *batch + (size_t)count * sizeof *batch->items);
  if (!batch) raise_status(L, TRAM_ENOMEM);
  shared_init(&batch->shared, &type, 0);
  batch->count = batch->weight = 0;
  call.given = value_of_shared(&batch->shared);
  lua_pushlightuserdata(L, batch);
  lua_pushvalue(L, 2);
  lua_pushinteger(L, count);
  if (lua_pcall(L, 3, 0, 0) != LUA_OK) return call_refuse(&call, STATUS_RAISED);
  return call_finish(&call, lbatch_put_finish);
}

/* ---- Taking ---- */

enum { BATCH_CHUNK = 128 };

struct taking {
  tram_tx *tx;
  tram_queue *queue;
  bool is_alone; /* never a drain, which has to find them all */
  uint64_t most;
  size_t count;
  value_t items[BATCH_CHUNK];
};

static int lbatch_take_chunk(struct taking *taking) {
  size_t most = taking->most < BATCH_CHUNK ? (size_t)taking->most : BATCH_CHUNK;
  int result = queue_take_many(taking->tx, taking->queue, taking->items, most, &taking->count,
                               taking->is_alone);
  taking->most = !result && taking->count == most ? taking->most - most : 0;
  if (result) taking->count = 0;
  return result;
}

/* Returns the list, having taken the first chunk or none. */
static int lbatch_decode(lua_State *L) {
  struct taking *taking = lua_touserdata(L, 1);
  lua_createtable(L, (int)taking->count, 0);
  for (int size = 0;;) {
    for (size_t i = 0; i < taking->count; i++) {
      if (!transfer_push_simple(L, taking->items[i])) transfer_push(L, taking->items[i]);
      lua_rawseti(L, 2, ++size);
    }
    if (!taking->most || size > INT_MAX - BATCH_CHUNK) return 1;
    if (!tx_is_running(taking->tx) || lbatch_take_chunk(taking) == TRAM_EUNWIND)
      raise_status(L, TRAM_EUNWIND);
  }
}

/* `number` is the most to take, or for a drain, 0. It leaves the list on the stack. */
static int lbatch_take_step(struct call *call, void *queue) {
  lua_State *L = call->L;
  lua_settop(L, 1);
  if (cancelled_comes_first(L, call->tx)) return TRAM_ECANCELLED;
  struct taking taking;
  taking.tx = call->tx;
  taking.queue = queue;
  taking.is_alone = call->number && call->tx->depth == 1;
  taking.most = call->number ? (uint64_t)call->number : UINT64_MAX;
  int result = lbatch_take_chunk(&taking);
  if (result == TRAM_EUNWIND || (result && call->number)) return result;
  lua_pushcfunction(L, lbatch_decode);
  lua_pushlightuserdata(L, &taking);
  if (call_protected(L, call->tx, 1, 0)) return 0;
  return tx_is_running(call->tx) ? STATUS_RAISED : TRAM_EUNWIND;
}

static int lbatch_take_finish(struct call *call) {
  int result = call_run(call, lbatch_take_step, CALL_UNDOES);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

int lbatch_take_many(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  call.number = luaL_checknumber(L, 2) == HUGE_VAL
                    ? INT64_MAX
                    : (int64_t)check_count(L, 2, 1, "the number of items");
  call_read_timeout(&call, 3);
  return call_finish(&call, lbatch_take_finish);
}

int lbatch_drain(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  return call_finish(&call, lbatch_take_finish);
}

void lbatch_open(lua_State *L) {
  compat_keep_cfunction(L, lbatch_encode);
  compat_keep_cfunction(L, lbatch_decode);
}
