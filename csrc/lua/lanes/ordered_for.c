#include "ordered_for.h"

#include "../../ordered/chunk.h"
#include "../call/anchors.h"
#include "../call/defer.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "parent_globals.h"
#include "spawn.h"

/* An order, as an object that the caller can hand to its lanes. */
struct lua_order {
  struct object object;
  struct order *order;
  _Atomic unsigned calls; /* an lorder_calls */
};

/* Whether a lane is making deferred calls, and whether the caller wants to hear of their end. */
enum lorder_calls { CALLS_NONE, CALLS_UNDER_WAY, CALLS_AWAITED };

static void lorder_destroy(struct shared *shared) {
  struct order *order = ((struct lua_order *)object_of(shared))->order;
  if (order) order_free(order);
  object_free(shared);
}

static const struct shared_type lorder_type = {.name = "ordered loop", .destroy = lorder_destroy};

static struct lua_order *lorder_self(lua_State *L) {
  return (struct lua_order *)object_of(handle_check(L, 1, &lorder_type)->object);
}

static struct order *lorder_check(lua_State *L) { return lorder_self(L)->order; }

/* ---- For the caller ---- */

/* (first, last, lanes, grain): an order, and how many lanes it has work for; or nothing if the
 * plain loop has to do. */
static int lorder_new(lua_State *L) {
  struct order_plan plan =
      order_plan_for(lua_tointeger(L, 1), lua_tointeger(L, 2), (uint64_t)lua_tointeger(L, 3),
                     (uint64_t)lua_tointeger(L, 4));
  plan.backs_off = true;
  /* A deferred call may start a task, and only the caller's scheduler can have that. */
  plan.caller_defers = state_of(L)->hooks.scheduler != NULL;
  if (plan.threads == 1 || tx_thread_is_in_transaction(context_tx(L))) return 0;
  handle_new(L, &lorder_type);
  struct lua_order *self = object_new(&lorder_type, sizeof *self);
  handle_adopt(L, self);
  if (!(self->order = order_new(plan))) raise_status(L, TRAM_ENOMEM);
  lua_pushinteger(L, plan.threads);
  return 2;
}

static uint64_t lorder_position(lua_State *L, const struct order *order) {
  return (uint64_t)lua_tointeger(L, 2) - (uint64_t)order->plan.first;
}

/* (order, iteration) */
static int lorder_open(lua_State *L) {
  struct order *order = lorder_check(L);
  order_open(order, context_tx(L), lorder_position(L, order));
  return 0;
}

/* (order): the iteration whose turn it is. */
static int lorder_turn(lua_State *L) {
  const struct order *order = lorder_check(L);
  lua_pushinteger(L, order_iteration(order, atomic_load(&order->turn)));
  return 1;
}

/* (order): the last iteration of the plain loop's stretch. */
static int lorder_stretch(lua_State *L) {
  const struct order *order = lorder_check(L);
  lua_pushinteger(L, order_iteration(order, order_stretch_end(order) - 1));
  return 1;
}

/* (order, iteration) */
static int lorder_end_if_stuck(lua_State *L) {
  struct order *order = lorder_check(L);
  lua_pushboolean(L, order_end_if_stuck(order, lorder_position(L, order)));
  return 1;
}

/* (order): whether a lane is making deferred calls. If so, it will say when they have ended. */
static int lorder_await_calls(lua_State *L) {
  unsigned calls = CALLS_UNDER_WAY;
  lua_pushboolean(L, atomic_compare_exchange_strong(&lorder_self(L)->calls, &calls, CALLS_AWAITED));
  return 1;
}

static int lorder_end(lua_State *L) {
  order_end(lorder_check(L));
  return 0;
}

/* ---- For its lanes ---- */

enum { LORDER_BODY = 2, LORDER_ON_CALLS_ENDED, LORDER_GRAIN, LORDER_POST_COMMIT, LORDER_HANDLER };

struct lua_speculator {
  struct speculator speculator;
  lua_State *L;
};

static lua_State *lorder_state(struct speculator *speculator) {
  return CONTAINER_OF(speculator, struct lua_speculator, speculator)->L;
}

static bool lorder_iterate(struct speculator *speculator, int64_t iteration) {
  lua_State *L = lorder_state(speculator);
  tram_tx *tx = speculator->member.tx;
  /* An iteration that needs its anchors later is the last of its transaction. */
  if (anchors_exist(L, state_of(L), tx)) anchors_reset(L, tx);
  lua_pushvalue(L, LORDER_BODY);
  lua_pushinteger(L, iteration);
  bool succeeded = call_protected(L, tx, 1, 0);
  lua_settop(L, LORDER_HANDLER);
  return succeeded;
}

static int lorder_run_post_commit(lua_State *L) {
  struct call call = call_new(L);
  return defer_run_post_commit(&call, 1);
}

static int lorder_make_calls(struct speculator *speculator) {
  lua_State *L = lorder_state(speculator);
  struct lua_order *self = lorder_self(L);
  atomic_store(&self->calls, CALLS_UNDER_WAY);
  lua_pushvalue(L, LORDER_POST_COMMIT);
  if (lua_pcall(L, 0, 0, LORDER_HANDLER) != LUA_OK) return STATUS_RAISED;
  if (atomic_exchange(&self->calls, CALLS_NONE) != CALLS_AWAITED) return 0;
  lua_pushvalue(L, LORDER_ON_CALLS_ENDED);
  return lua_pcall(L, 0, 0, LORDER_HANDLER) == LUA_OK ? 0 : STATUS_RAISED;
}

/* (order, body, on_calls_ended, grain): runs chunks until it shuts a round, and then returns the
 * grain to go on with; or until the loop is over. It raises the error of a deferred call. */
static int lorder_work(lua_State *L) {
  struct order *order = lorder_check(L);
  lua_settop(L, LORDER_GRAIN);
  wrap_push(L, lorder_run_post_commit, "ordered_for");
  lua_pushcfunction(L, traceback_note);
  struct lua_speculator self = {{.member = {.order = order, .tx = context_tx(L)},
                                 .method = chunk_method(&lazy_engine),
                                 .flags = SCOPE_LUA,
                                 .iterate = lorder_iterate,
                                 .make_calls = lorder_make_calls,
                                 .grain = (uint64_t)lua_tointeger(L, LORDER_GRAIN)},
                                L};
  while (!tx_must_stop(self.speculator.member.tx) && order_await_work(&self.speculator.member)) {
    if (!chunk_run_all(&self.speculator)) continue;
    lua_pushinteger(L, (lua_Integer)self.speculator.grain);
    return 1;
  }
  if (lua_gettop(L) > LORDER_HANDLER) raise_status(L, STATUS_RAISED);
  if (tx_must_stop(self.speculator.member.tx)) raise_status(L, TRAM_ECANCELLED);
  return 0;
}

/* (error) */
static int lorder_explain(lua_State *L) {
  lua_settop(L, 1);
  parent_globals_explain(L, 1, false);
  return 1;
}

/* (order) */
static int lorder_is_complete(lua_State *L) {
  const struct order *order = lorder_check(L);
  lua_pushboolean(L, atomic_load(&order->turn) == order->count && !order->error);
  return 1;
}

/* ---- The module ---- */

static void lorder_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"new", lorder_new},
                                       {"open", lorder_open},
                                       {"turn", lorder_turn},
                                       {"stretch_end", lorder_stretch},
                                       {"finish", lorder_end},
                                       {"finish_if_stuck", lorder_end_if_stuck},
                                       {"await_calls", lorder_await_calls},
                                       {"spawn", spawn_helper},
                                       {"work", lorder_work},
                                       {"explain", lorder_explain},
                                       {"is_complete", lorder_is_complete},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  state_push_module(L);
  lua_setfield(L, -2, "tram");
}

SCRIPT_SOURCE(tram_ordered_for_source, "csrc/lua/lanes/ordered_for.lua");
static const struct script lorder_script = {lorder_open_script, {tram_ordered_for_source}};

void ordered_for_push_script(lua_State *L) { script_push(L, &lorder_script); }

enum { LORDER_OPTIONS = 4 };

static int lorder_for(lua_State *L) {
  lua_Integer first = luaL_checkinteger(L, 1), last = luaL_checkinteger(L, 2);
  check_callable(L, 3);
  check_options(L, LORDER_OPTIONS, (const char *const[]){"lanes", "grain", NULL});
  lua_settop(L, LORDER_OPTIONS);
  lua_pushinteger(L, first);
  lua_pushinteger(L, last);
  lua_pushvalue(L, 3);
  check_count_option(L, LORDER_OPTIONS, "lanes");
  check_count_option(L, LORDER_OPTIONS, "grain");
  if (first > last) return slice_return(L, 0);
  return script_tail_call(L, &lorder_script, "run", LORDER_OPTIONS + 1, false);
}

void ordered_for_open(lua_State *L) {
  handle_define(L, &lorder_type, (const luaL_Reg[]){{NULL, NULL}});
  lua_pushcfunction(L, lorder_for);
  lua_setfield(L, -2, "ordered_for");
}
