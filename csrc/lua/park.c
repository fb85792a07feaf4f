/* The C half of lua/tram/suspend.lua and scheduler.lua: parks calls, and finds the ready ones. */
#include "park.h"

#include "anchors.h"
#include "cancel.h"
#include "diagnostics.h"
#include "runtime.h"

/* Registry keys: the state's scheduler, its table from parked calls to whoever listens, and the
 * function that wakes a listener. */
static char park_scheduler_key, park_listeners_key, park_wake_key;

/* Made before any parked call, so it is finalized after them all. */
struct scheduler {
  struct inbox inbox;
  bool is_in_use;
  tram_tx *home; /* of the lane whose cancellation rings the inbox */
};

/* Its user value is the transaction's anchors. */
struct parked {
  struct posting posting;
  struct call call;
  size_t anchored;
  bool is_napping;
};

static struct scheduler *park_scheduler(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_scheduler_key);
  struct scheduler *scheduler = lua_touserdata(L, -1);
  lua_pop(L, 1);
  return scheduler;
}

/* A finalizer, or a module that is being loaded inside a transaction, cannot run other tasks. */
bool park_is_wanted(struct call *call) {
  const struct scheduler *scheduler = park_scheduler(call->L);
  return scheduler && scheduler->is_in_use && call->tx == call->tx->home &&
         !compat_in_finalizer(call->L);
}

/* ---- A parked call ---- */

/* Pops the listener. With nil it allocates nothing. */
static void park_set_listener(lua_State *L, struct parked *parked) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  lua_rawgetp(L, -1, parked);
  if (!lua_rawequal(L, -1, -3)) {
    lua_pushvalue(L, -3);
    lua_rawsetp(L, -3, parked);
  }
  lua_pop(L, 3);
}

static void park_end(lua_State *L, struct parked *parked, tram_tx *tx) {
  parked->is_napping = false;
  posting_end(&parked->posting, tx);
  lua_pushnil(L);
  park_set_listener(L, parked);
}

/* Gives the call up, and wakes its listener, who has nothing more to wait for. */
static int park_abandon(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = parked->is_napping ? tx_idle() : NULL;
  if (!tx) return 0;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_wake_key);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  bool has_listener = lua_rawgetp(L, -1, parked) != LUA_TNIL;
  lua_remove(L, -2);
  park_end(L, parked, tx);
  scope_finish(tx, NULL);
  value_release(parked->call.given);
  if (has_listener) lua_call(L, 1, 0);
  return 0;
}

static int park_on_abandon(lua_State *L) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, &park_wake_key);
  return 0;
}

static int park_new(lua_State *L) {
  const void *line = task_guest_line(L);
  struct parked *parked = runtime_new_guard(L, sizeof *parked, park_abandon);
  parked->posting.nap.line = line ? line : park_scheduler(L);
  return 1;
}

/* Moves the transaction's anchors between the registry and the parked call at `index`. */
static void park_keep_anchors(lua_State *L, int index, tram_tx *tx) {
  struct parked *parked = lua_touserdata(L, index);
  parked->anchored = tx->anchored;
  if (!tx->anchored) return;
  index = lua_absindex(L, index);
  anchors_take(L, tx);
  lua_setuservalue(L, index);
}

static void park_lend_anchors(lua_State *L, int index, tram_tx *tx) {
  const struct parked *parked = lua_touserdata(L, index);
  if (!parked->anchored) return;
  lua_getuservalue(L, index);
  anchors_restore(L, tx, parked->anchored);
}

int park_call(struct call *call) {
  lua_State *L = call->L;
  tram_tx *tx = call->tx;
  lua_pushcfunction(L, park_new);
  if (!lua_checkstack(L, LUA_MINSTACK) || !call_protected(L, tx, 0, 0)) {
    lua_pop(L, 1);
    return scope_give_up(tx, TRAM_ENOMEM);
  }
  struct parked *parked = lua_touserdata(L, -1);
  diagnostics_describe(L, &parked->posting.nap.listing);
  parked->posting.nap.listing.is_task = call->tx->slice.fuel > 0;
  int error =
      posting_begin(&parked->posting, &park_scheduler(L)->inbox, parked->posting.nap.line, tx);
  if (error) {
    lua_pop(L, 1);
    return scope_give_up(tx, error);
  }
  parked->is_napping = true;
  parked->call = *call;
  call->given = VALUE_NIL;
  park_keep_anchors(L, -1, tx);
  return STATUS_PARKED;
}

/* Whether the call is ready to go on. Tests its predicates if they are due. */
static int park_is_over(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = call_tx(L);
  bool over = !parked->is_napping || tx_must_stop(tx);
  if (!over) {
    struct lua_tester tester = wait_tester(L);
    park_lend_anchors(L, 1, tx);
    over = nap_is_over(&parked->posting.nap, tx, &tester.host);
    park_keep_anchors(L, 1, tx);
  }
  lua_pushboolean(L, over);
  return 1;
}

/* Its arguments are the parked call, and the stack that that had. */
static int park_resume(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  if (!parked->is_napping) raise_status(L, STATUS_FINALIZED);
  struct call call = parked->call;
  call.L = L;
  call.tx = call_tx(L);
  call.trampolined = true;
  park_end(L, parked, call.tx);
  lua_remove(L, 1);
  return tx_must_stop(call.tx) ? call_refuse(&call, scope_give_up(call.tx, TRAM_ECANCELLED))
                               : call.finish(&call);
}

static int park_listen(lua_State *L) {
  lua_settop(L, 2);
  park_set_listener(L, lua_touserdata(L, 1));
  return 0;
}

static int park_pass_turn(lua_State *L) {
  struct parked *parked = lua_touserdata(L, 1);
  tram_tx *tx = parked->is_napping ? tx_idle() : NULL;
  if (tx) posting_pass_turn(&parked->posting, tx);
  return 0;
}

static int park_has_deadline(lua_State *L) {
  lua_pushboolean(L, ((struct parked *)lua_touserdata(L, 1))->posting.nap.deadline != NEVER);
  return 1;
}

/* ---- The inbox, which these find as their upvalue ---- */

static struct scheduler *park_own_scheduler(lua_State *L) {
  return lua_touserdata(L, lua_upvalueindex(1));
}

/* An iterator over the listeners of the calls that need looking at. */
static int park_next_ready(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  for (struct posting *posting; (posting = inbox_next(&park_own_scheduler(L)->inbox));
       lua_pop(L, 1))
    if (lua_rawgetp(L, -1, CONTAINER_OF(posting, struct parked, posting)) != LUA_TNIL) return 1;
  return 0;
}

/* Sleeps until there may be one, or until a signal. Its argument says whether to heed Ctrl-C. */
static int park_idle(lua_State *L) {
  struct inbox *inbox = &park_own_scheduler(L)->inbox;
  if (inbox_spin(inbox)) return 0;
  reclaim_before_sleep(call_tx(L));
  diagnostics_sleep(L, &inbox->parker, inbox_deadline(inbox), lua_toboolean(L, 1));
  return 0;
}

static int park_sees_ctrl_c(lua_State *L) {
  lua_pushboolean(L, !cancel_own_lane && cancel_sees_ctrl_c(L));
  return 1;
}

/* Raises what Ctrl-C raises, for the coroutine in argument 1; or returns, if it was not that. The
 * main one is not to be interrupted twice. */
static int park_obey_ctrl_c(lua_State *L) {
  if (cancel_obey_ctrl_c(L)) return 0;
  lua_State *hooked = compat_hooked_thread(L);
  if (lua_tothread(L, 1) == hooked) lua_sethook(hooked, NULL, 0, 0);
  return lua_error(L);
}

/* Seconds until the next deadline, or nil. */
static int park_time_left(lua_State *L) {
  const struct inbox *inbox = &park_own_scheduler(L)->inbox;
  nanos_t deadline = inbox_deadline(inbox), now = deadline == NEVER ? 0 : clock_now();
  if (deadline == NEVER)
    lua_pushnil(L);
  else
    lua_pushnumber(L, deadline > now ? clock_seconds(deadline - now) : 0);
  return 1;
}

static int park_ring(lua_State *L) {
  inbox_ring(&park_own_scheduler(L)->inbox);
  return 0;
}

static int park_pollfd(lua_State *L) {
  int fd, error = inbox_open_doorbell(&park_own_scheduler(L)->inbox, &fd);
  if (error)
    return luaL_error(L, "cannot make a descriptor for the event loop: %s", strerror(error));
  lua_pushinteger(L, fd);
  return 1;
}

static int park_set_in_use(lua_State *L) {
  park_own_scheduler(L)->is_in_use = lua_toboolean(L, 1);
  return 0;
}

static int park_close_scheduler(lua_State *L) {
  struct scheduler *scheduler = lua_touserdata(L, 1);
  scheduler->is_in_use = false;
  if (fork_is_cut_off) return 0;
  if (scheduler->home) tx_on_cancel(scheduler->home, NULL, NULL);
  scheduler->home = NULL;
  if (!scheduler->inbox.postings) inbox_close(&scheduler->inbox);
  return 0;
}

void park_open_core(lua_State *L) {
  static const luaL_Reg functions[] = {{"abandon", park_abandon},
                                       {"is_over", park_is_over},
                                       {"resume_call", park_resume},
                                       {"listen", park_listen},
                                       {"pass_turn", park_pass_turn},
                                       {"has_deadline", park_has_deadline},
                                       {"next_ready", park_next_ready},
                                       {"idle", park_idle},
                                       {"sees_ctrl_c", park_sees_ctrl_c},
                                       {"obey_ctrl_c", park_obey_ctrl_c},
                                       {"on_abandon", park_on_abandon},
                                       {"time_left", park_time_left},
                                       {"ring", park_ring},
                                       {"pollfd", park_pollfd},
                                       {"set_in_use", park_set_in_use},
                                       {NULL, NULL}};
  compat_keep_cfunction(L, park_new);
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &park_listeners_key);
  lua_setfield(L, -2, "listeners");
  lua_pushboolean(L, COMPAT_LUAJIT);
  lua_setfield(L, -2, "HOOK_IS_GLOBAL");

  struct scheduler *scheduler = runtime_new_guard(L, sizeof *scheduler, park_close_scheduler);
  inbox_init(&scheduler->inbox);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &park_scheduler_key);
  if (cancel_own_lane)
    tx_on_cancel(scheduler->home = cancel_own_lane->tx, inbox_ring, &scheduler->inbox);
  luaL_setfuncs(L, functions, 1);
}
