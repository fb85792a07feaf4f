#include "lane_state.h"

#include "../call/call.h"
#include "../call/cancelled.h"
#include "cancel.h"
#include "coroutine.h"
#include "lane_libraries.h"
#include "paths.h"
#include "spawn.h"

/* Pushes a list that the spawner packed, and lets go of it. */
static int lane_unpack(lua_State *L, value_t *list) {
  int count = transfer_push_list(L, *list);
  value_release(*list);
  *list = VALUE_NIL;
  return count;
}

static void lane_set_up(lua_State *L, struct lane *lane) {
  struct lane_setup *setup = &lane->setup;
  lua_gc(L, LUA_GCSTOP, 0); /* nearly all that is made here lasts */
  luaL_openlibs(L);
  luaL_requiref(L, "tram", setup->open_module, 0);
  if (lane->shares_group) lane_group_share(L, setup->group);
  coroutine_install(L);
  libraries_adapt_lane(L);
  lane_unpack(L, &setup->paths);
  paths_adopt(L);
  lua_settop(L, 0);
  lua_gc(L, LUA_GCRESTART, 0);
  cancel_allow(lane, L);
  if (setup->globals != VALUE_NIL) {
    lua_pushglobaltable(L);
    lane_unpack(L, &setup->globals);
    spawn_copy_fields(L, 2, 1);
    lua_settop(L, 0);
  }
  if (setup->init != VALUE_NIL) lua_call(L, lane_unpack(L, &setup->init) - 1, 0);
}

static int lane_body(lua_State *L) {
  struct lane *lane = lua_touserdata(L, 1);
  lane_set_up(L, lane);
  if (lane->role) {
    lane->role->run(L, lane);
    return 0;
  }
  lua_call(L, lane_unpack(L, &lane->call) - 1, LUA_MULTRET);
  int count = lua_gettop(L);
  luaL_checkstack(L, LUA_MINSTACK, "too many results");
  lane->results = transfer_encode_list(L, 1, count, "result", 1);
  growth_add(lane->tx, value_weight(lane->results));
  gc_pace(L, state_of(L));
  return 0;
}

enum promise_status lane_run_state(struct lane *lane) {
  lua_State *L = luaL_newstate();
  if (!L) return PROMISE_REJECTED;
  failure_prepare(L);
  lua_pushcfunction(L, traceback_note);
  lua_pushcfunction(L, lane_body);
  lua_pushlightuserdata(L, lane);
  bool succeeded = lua_pcall(L, 1, 0, 1) == LUA_OK;
  cancel_allow(lane, NULL);
  lua_sethook(L, NULL, 0, 0);

  enum promise_status outcome = PROMISE_RESOLVED;
  if (!succeeded) {
    /* A lane that only passes on another's cancellation has failed like any other. */
    bool cancelled = atomic_load(&lane->tx->thread->own.cancelled) && cancelled_test(L, -1);
    outcome = cancelled ? PROMISE_CANCELLED : PROMISE_REJECTED;
  }
  if (outcome == PROMISE_REJECTED || (!succeeded && lane->role)) {
    struct caught caught = failure_catch(L, false);
    value_release(lane->results);
    lane->results = caught.results;
    lane->report = caught.text;
  }
  const struct state *state = state_look_up(L);
  if (state && state->hooks.settle_loop && tx_is_cancelled(lane->tx)) {
    lua_pushcfunction(L, state->hooks.settle_loop);
    lua_pcall(L, 0, 0, 0);
  }
  /* Before the lane counts as ended, so that a joiner finds its files flushed and closed. */
  lua_close(L);
  return outcome;
}
