#include "cond.h"

#include "../call/anchors.h"
#include "../call/atomic.h"
#include "../call/defer.h"
#include "pending_wait.h"

static int lcond_new(lua_State *L) {
  check_options(L, 1, (const char *const[]){"order", NULL});
  const char *order = check_option(L, 1, "order", LUA_TSTRING) ? lua_tostring(L, -1) : "fifo";
  bool lifo = strcmp(order, "lifo") == 0;
  if (!lifo && strcmp(order, "fifo") != 0)
    luaL_argerror(L, 1, lua_pushfstring(L, "the order is 'fifo' or 'lifo', not '%s'", order));
  handle_new(L, &cond_type);
  handle_adopt(L, cond_new(lifo));
  return slice_return(L, 1);
}

static int lcond_notify_step(struct call *call, void *cond) {
  return cond_notify(call->tx, cond, (enum notification)call->number);
}

static int lcond_notify_finish(struct call *call) {
  return call_run_simply(call, lcond_notify_step, false);
}

static int lcond_notify(lua_State *L, enum notification kind) {
  struct call call = call_on(L, &cond_type);
  call.number = kind;
  return call_finish(&call, lcond_notify_finish);
}

static int lcond_notify_one(lua_State *L) { return lcond_notify(L, NOTIFY_ONE); }
static int lcond_notify_all(lua_State *L) { return lcond_notify(L, NOTIFY_ALL); }
static int lcond_notify_best(lua_State *L) { return lcond_notify(L, NOTIFY_BEST); }

/* The stack of cond:wait. */
enum { WAIT_COND = 1, WAIT_THEN, WAIT_TIMEOUT, WAIT_PRIORITY, WAIT_PENDING };

static int lcond_wait_in_body(lua_State *L) {
  check_callable(L, WAIT_THEN);
  if (!context_tx(L)->depth) return atomic_call(L, lcond_wait_in_body);
  tram_tx *tx = context_body_tx(L, "cond:wait");
  if (tx->cannot_split)
    return luaL_error(L, "cond:wait commits what came before, so it cannot be inside tram.within "
                         "or lock:with; give it a timeout of its own, or the lock");
  defer_prepare(L, tx, "cond:wait");
  lua_createtable(L, 0, 4);
  pending_wait_push_new(L);
  lua_setfield(L, -2, "wait");
  script_push_export(L, &pending_wait_script, "continue");
  lua_setfield(L, -2, "continue");
  lua_pushvalue(L, WAIT_THEN);
  lua_setfield(L, -2, "continuation");
  lua_pushvalue(L, WAIT_TIMEOUT);
  lua_setfield(L, -2, "timeout");
  struct continuation continuation = {.arg = anchors_add(L)};
  tram_cond *cond = (tram_cond *)handle_check(L, WAIT_COND, &cond_type)->object;
  cond_commit_and_wait(tx, cond, lua_tonumber(L, WAIT_PRIORITY), continuation);
  raise_status(L, TRAM_EUNWIND);
}

static int lcond_enqueue_step(struct call *call, void *cond) {
  tram_lock *lock = (tram_lock *)((struct handle *)lua_touserdata(call->L, WAIT_THEN))->object;
  if (!lock) return STATUS_FINALIZED;
  struct cond_waiter *waiter = NULL;
  uint64_t holds;
  int result = cond_enqueue_unlocking(call->tx, cond, lua_tonumber(call->L, WAIT_PRIORITY), &waiter,
                                      lock, &holds);
  call->got = (uintptr_t)waiter;
  call->number = (int64_t)holds;
  return result;
}

static int lcond_enqueue_finish(struct call *call) {
  lua_State *L = call->L;
  int result = call_run(call, lcond_enqueue_step, 0);
  if (result) return call_refuse(call, result);
  ((struct pending_wait *)lua_touserdata(L, WAIT_PENDING))->waiter =
      (struct cond_waiter *)(uintptr_t)call->got;
  pending_wait_shift_timeout(L, WAIT_TIMEOUT, -tram_now());
  lua_pushvalue(L, WAIT_TIMEOUT);
  lua_pushvalue(L, WAIT_THEN);
  lua_pushinteger(L, (lua_Integer)call->number);
  return script_tail_call(L, &pending_wait_script, "wait_under_lock", WAIT_PENDING,
                          call->trampolined);
}

static int lcond_wait(lua_State *L) {
  handle_check(L, WAIT_COND, &cond_type);
  lua_settop(L, WAIT_PRIORITY);
  if (!lua_isnil(L, WAIT_TIMEOUT)) check_seconds(L, WAIT_TIMEOUT);
  luaL_argcheck(L, !isnan(luaL_optnumber(L, WAIT_PRIORITY, 0)), WAIT_PRIORITY,
                "the priority is NaN");
  if (!handle_test(L, WAIT_THEN)) return lcond_wait_in_body(L);

  handle_check(L, WAIT_THEN, &lock_type);
  pending_wait_push_new(L);
  struct call call = call_on(L, &cond_type);
  if (call.tx->depth)
    return luaL_error(
        L,
        "cond:wait with a lock cannot be inside a transaction; pass it a function to go on with");
  call_read_timeout(&call, WAIT_TIMEOUT);
  pending_wait_shift_timeout(L, WAIT_TIMEOUT, tram_now());
  return call_finish(&call, lcond_enqueue_finish);
}

void lcond_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"wait", lcond_wait},
                                     {"notify_one", lcond_notify_one},
                                     {"notify_all", lcond_notify_all},
                                     {"notify_best", lcond_notify_best},
                                     {NULL, NULL}};
  handle_define(L, &cond_type, methods);
  lua_pushcfunction(L, lcond_new);
  lua_setfield(L, -2, "cond");
}
