/* tram.cond and tram.barrier. */
#include "ticket.h"

#include "binding.h"
#include "defer.h"
#include "runtime.h"

/* Returns whether the wait had succeeded. */
static bool ticket_give_up(struct ticket *ticket, bool unheard) {
  struct ticket held = *ticket;
  tram_tx *tx = held.waiter || held.arrival.barrier ? tx_idle() : NULL;
  if (!tx) return false;
  *ticket = (struct ticket){0};
  if (held.waiter) return cond_leave(tx, held.waiter, unheard);
  bool passed = barrier_leave(tx, &held.arrival);
  tx_reclaim(tx, &held.arrival.barrier->object.shared);
  return passed;
}

static int ticket_release(lua_State *L) {
  ticket_give_up(lua_touserdata(L, 1), true);
  return 0;
}

static int ticket_leave(lua_State *L) {
  lua_pushboolean(L, ticket_give_up(lua_touserdata(L, 1), lua_toboolean(L, 2)));
  return 1;
}

static void ticket_push_new(lua_State *L) {
  runtime_load(L);
  runtime_new_guard(L, sizeof(struct ticket), ticket_release);
}

/* Taking a place can block too, and one timeout covers both steps. So the one at `index` is a
 * deadline during the first. */
static void ticket_shift_timeout(lua_State *L, int index, double seconds) {
  if (lua_isnil(L, index)) return;
  lua_pushnumber(L, lua_tonumber(L, index) + seconds);
  lua_replace(L, index);
}

static int ticket_await_step(struct call *call, void *none) {
  (void)none;
  struct ticket *ticket = lua_touserdata(call->L, 1);
  if (!ticket->waiter && !ticket->arrival.barrier) return STATUS_FINALIZED;
  int result = object_subscribe(call->tx, ticket->waiter ? &ticket->waiter->cond->object
                                                         : &ticket->arrival.barrier->object);
  if (result) return result;
  return ticket->waiter ? cond_is_notified(call->tx, ticket->waiter)
                        : barrier_is_passed(call->tx, &ticket->arrival);
}

static int ticket_await_finish(struct call *call) {
  return call_run_simply(call, ticket_await_step, false);
}

static int ticket_await(lua_State *L) {
  struct call call = call_new(L);
  call_read_timeout(&call, 2);
  return call_finish(&call, ticket_await_finish);
}

/* ---- Condition variables ---- */

static int lcond_new(lua_State *L) {
  check_options(L, 1, (const char *const[]){"order", NULL});
  const char *order = push_option(L, 1, "order", LUA_TSTRING) ? lua_tostring(L, -1) : "fifo";
  bool lifo = strcmp(order, "lifo") == 0;
  if (!lifo && strcmp(order, "fifo") != 0)
    luaL_argerror(L, 1, lua_pushfstring(L, "the order is 'fifo' or 'lifo', not '%s'", order));
  handle_new(L, &cond_type);
  handle_adopt(L, cond_new(lifo));
  return 1;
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
enum { WAIT_COND = 1, WAIT_THEN, WAIT_TIMEOUT, WAIT_PRIORITY, WAIT_TICKET };

static int lcond_wait_in_body(lua_State *L) {
  check_callable(L, WAIT_THEN);
  if (!call_tx(L)->depth) return atomic_call(L, lcond_wait_in_body);
  tram_tx *tx = call_body_tx(L, "cond:wait");
  if (tx->cannot_split)
    return luaL_error(L, "cond:wait commits what came before, so it cannot be inside tram.within "
                         "or lock:with; give it a timeout of its own, or the lock");
  defer_prepare_sequel(L, tx, "cond:wait");
  ticket_push_new(L);
  lua_setfield(L, -2, "ticket");
  lua_pushvalue(L, WAIT_THEN);
  lua_setfield(L, -2, "continuation");
  lua_pushvalue(L, WAIT_TIMEOUT);
  lua_setfield(L, -2, "timeout");
  tram_cond *cond = (tram_cond *)handle_check(L, WAIT_COND, &cond_type)->object;
  cond_commit_and_wait(tx, cond, lua_tonumber(L, WAIT_PRIORITY), (struct continuation){0});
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
  ((struct ticket *)lua_touserdata(L, WAIT_TICKET))->waiter =
      (struct cond_waiter *)(uintptr_t)call->got;
  ticket_shift_timeout(L, WAIT_TIMEOUT, -tram_now());
  lua_pushvalue(L, WAIT_TIMEOUT);
  lua_pushvalue(L, WAIT_THEN);
  lua_pushinteger(L, (lua_Integer)call->number);
  return runtime_tail_call(L, "wait_under_lock", WAIT_TICKET, call->trampolined);
}

static int lcond_wait(lua_State *L) {
  handle_check(L, WAIT_COND, &cond_type);
  lua_settop(L, WAIT_PRIORITY);
  if (!lua_isnil(L, WAIT_TIMEOUT)) call_check_seconds(L, WAIT_TIMEOUT);
  luaL_argcheck(L, !isnan(luaL_optnumber(L, WAIT_PRIORITY, 0)), WAIT_PRIORITY,
                "the priority is NaN");
  if (!handle_test(L, WAIT_THEN)) return lcond_wait_in_body(L);

  handle_check(L, WAIT_THEN, &lock_type);
  ticket_push_new(L);
  struct call call = call_on(L, &cond_type);
  if (call.tx->depth)
    return luaL_error(
        L,
        "cond:wait with a lock cannot be inside a transaction; pass it a function to go on with");
  call_read_timeout(&call, WAIT_TIMEOUT);
  ticket_shift_timeout(L, WAIT_TIMEOUT, tram_now());
  return call_finish(&call, lcond_enqueue_finish);
}

/* ---- Barriers ---- */

static int lbarrier_new(lua_State *L) {
  uint64_t parties = check_count(L, 1, 1, "the number of parties");
  handle_new(L, &barrier_type);
  handle_adopt(L, barrier_new(parties));
  return 1;
}

enum { BARRIER_SELF = 1, BARRIER_TICKET, BARRIER_TIMEOUT };

static int lbarrier_arrive_step(struct call *call, void *barrier) {
  struct arrival arrival = {barrier, 0};
  int result = barrier_arrive(call->tx, &arrival);
  call->number = (int64_t)arrival.round;
  return result;
}

static int lbarrier_arrive_finish(struct call *call) {
  int result = call_run(call, lbarrier_arrive_step, 0);
  if (result) return call_refuse(call, result);
  struct ticket *ticket = lua_touserdata(call->L, BARRIER_TICKET);
  ticket->arrival = (struct arrival){(tram_barrier *)call->self->object, (uint64_t)call->number};
  shared_retain(call->self->object);
  ticket_shift_timeout(call->L, BARRIER_TIMEOUT, -tram_now());
  return runtime_tail_call(call->L, "wait_at_barrier", BARRIER_TICKET, call->trampolined);
}

static int lbarrier_wait(lua_State *L) {
  struct call call = call_on(L, &barrier_type);
  call_read_timeout(&call, 2);
  if (call.tx->depth)
    return luaL_error(L,
                      "barrier:wait cannot be inside a transaction: the others must see it arrive");
  lua_settop(L, 2);
  ticket_push_new(L);
  lua_insert(L, BARRIER_TICKET);
  ticket_shift_timeout(L, BARRIER_TIMEOUT, tram_now());
  return call_finish(&call, lbarrier_arrive_finish);
}

void ticket_open(lua_State *L) {
  static const luaL_Reg cond_methods[] = {{"wait", lcond_wait},
                                          {"notify_one", lcond_notify_one},
                                          {"notify_all", lcond_notify_all},
                                          {"notify_best", lcond_notify_best},
                                          {NULL, NULL}};
  static const luaL_Reg barrier_methods[] = {{"wait", lbarrier_wait}, {NULL, NULL}};
  static const luaL_Reg functions[] = {
      {"cond", lcond_new}, {"barrier", lbarrier_new}, {NULL, NULL}};
  handle_define(L, &cond_type, cond_methods);
  handle_define(L, &barrier_type, barrier_methods);
  luaL_setfuncs(L, functions, 0);
}

void ticket_open_core(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"await_ticket", ticket_await}, {"leave", ticket_leave}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
