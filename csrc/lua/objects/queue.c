#include "queue.h"

#include "../../data/queue.h"
#include "../call/call.h"
#include "../call/cancelled.h"
#include "../call/remote.h"
#include "../vm/wrap.h"
#include "queue_batch.h"

#include <limits.h>

static int lqueue_new(lua_State *L) {
  uint64_t capacity = TRAM_UNBOUNDED;
  if (!lua_isnoneornil(L, 1) && luaL_checknumber(L, 1) != HUGE_VAL)
    capacity = check_count(L, 1, 1, "the capacity");
  handle_new(L, &queue_type);
  handle_adopt(L, queue_new(capacity));
  return slice_return(L, 1);
}

static inline int lqueue_put_step(struct call *call, void *queue) {
  return queue_put(call->tx, queue, call->given);
}

INLINE int lqueue_put_finish(struct call *call) {
  int result = call_run(call, lqueue_put_step, CALL_GIVES);
  return result ? call_refuse(call, result) : call_return_true(call);
}

static int lqueue_put(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  call_read_timeout(&call, 3);
  call_give(&call, 2);
  luaL_argcheck(L, call.given != VALUE_NIL, 2, "nil is not an item");
  return call_finish(&call, lqueue_put_finish);
}

static inline int lqueue_take_step(struct call *call, void *queue) {
  if (cancelled_comes_first(call->L, call->tx)) return TRAM_ECANCELLED;
  return queue_get(call->tx, queue, &call->got, true);
}

INLINE int lqueue_take_finish(struct call *call) {
  int result = call_run(call, lqueue_take_step, CALL_GETS | CALL_UNDOES);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

static int lqueue_take(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lqueue_take_finish);
}

static int lqueue_peek_step(struct call *call, void *queue) {
  return queue_get(call->tx, queue, &call->got, false);
}

static int lqueue_peek_finish(struct call *call) {
  int result = call_run(call, lqueue_peek_step, CALL_GETS);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

static int lqueue_peek(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lqueue_peek_finish);
}

static int lqueue_close_step(struct call *call, void *queue) {
  return queue_close(call->tx, queue);
}

static int lqueue_close_finish(struct call *call) {
  return call_run_simply(call, lqueue_close_step, false);
}

static int lqueue_close(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  return call_finish(&call, lqueue_close_finish);
}

static int lqueue_length_step(struct call *call, void *queue) {
  uint64_t length = 0;
  int result = queue_length(call->tx, queue, &length);
  call->number = (int64_t)length;
  return result;
}

static int lqueue_length_finish(struct call *call) {
  return call_run_for_number(call, lqueue_length_step);
}

static int lqueue_length(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  return call_finish(&call, lqueue_length_finish);
}

static int lqueue_discard_finish(struct call *call) {
  return call_run_simply(call, lqueue_take_step, true);
}

static int lqueue_discard(lua_State *L) {
  struct call call = call_on(L, &queue_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lqueue_discard_finish);
}

static int lqueue_each_next(lua_State *L) {
  lua_settop(L, 1);
  return lqueue_take(L);
}

static int lqueue_each(lua_State *L) {
  handle_check(L, 1, &queue_type);
  wrap_push(L, lqueue_each_next, "each");
  lua_pushvalue(L, 1);
  return slice_return(L, 2);
}

/* The queues are on the stack, after select's two arguments. */
enum { SELECT_ARGUMENTS = 2 };

static int lqueue_select_step(struct call *call, void *none) {
  (void)none;
  int outcome = TRAM_ECLOSED, count = lua_gettop(call->L) - SELECT_ARGUMENTS;
  for (int i = 1; i <= count; i++) {
    const struct handle *handle = lua_touserdata(call->L, SELECT_ARGUMENTS + i);
    if (!handle->object) return STATUS_FINALIZED;
    /* A queue that is locked may turn out to have an item, so it cannot be passed over. */
    int result = object_subscribe(call->tx, object_of(handle->object));
    if (result) return result;
    result = lqueue_take_step(call, handle->object);
    call->number = i;
    if (result == NOT_READY)
      outcome = NOT_READY;
    else if (result != TRAM_ECLOSED)
      return result;
  }
  return outcome;
}

static int lqueue_select_finish(struct call *call) {
  int result = call_run(call, lqueue_select_step, CALL_GETS | CALL_UNDOES);
  if (result) return call_refuse(call, result);
  lua_pushinteger(call->L, (lua_Integer)call->number);
  lua_insert(call->L, -2);
  return call_return(call, 2);
}

static int lqueue_select(lua_State *L) {
  luaL_checktype(L, 1, LUA_TTABLE);
  lua_settop(L, SELECT_ARGUMENTS);
  lua_Integer count = luaL_len(L, 1);
  luaL_argcheck(L, count < INT_MAX / 2, 1, "too many queues");
  for (int i = 1; i <= count; i++) {
    luaL_checkstack(L, LUA_MINSTACK, "too many queues");
    lua_geti(L, 1, i);
    const struct handle *handle = handle_test(L, -1);
    if (likely(handle && (!handle->object || handle->object->type == &queue_type))) continue;
    if (remote_test(L, -1, REMOTE_QUEUE))
      return lua_settop(L, SELECT_ARGUMENTS), remote_call(L, "select", false);
    luaL_argerror(
        L, 1, lua_pushfstring(L, "queue expected at index %d, got %s", i, handle_type_name(L, -1)));
  }
  struct call call = call_new(L);
  call_read_timeout(&call, 2);
  return call_finish(&call, lqueue_select_finish);
}

void lqueue_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"put", lqueue_put},
                                     {"take", lqueue_take},
                                     {"peek", lqueue_peek},
                                     {"close", lqueue_close},
                                     {"drain", lbatch_drain},
                                     {"put_all", lbatch_put_all},
                                     {"take_many", lbatch_take_many},
                                     {"discard", lqueue_discard},
                                     {"each", lqueue_each},
                                     {"__len", lqueue_length},
                                     {NULL, NULL}};
  static const luaL_Reg functions[] = {
      {"queue", lqueue_new}, {"select", lqueue_select}, {NULL, NULL}};
  lbatch_open(L);
  handle_define(L, &queue_type, methods);
  luaL_setfuncs(L, functions, 0);
}
