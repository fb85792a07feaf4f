#include "lane_state.h"

#include "../call/call.h"
#include "../call/cancelled.h"
#include "cancel.h"
#include "coroutine.h"
#include "paths.h"

/* Pushes a list that the spawner packed, and lets go of it. */
static int lane_unpack(lua_State *L, value_t *list) {
  int count = transfer_push_list(L, *list);
  value_release(*list);
  *list = VALUE_NIL;
  return count;
}

static int lane_body(lua_State *L) {
  struct lane *lane = lua_touserdata(L, 1);
  luaL_openlibs(L);
  luaL_requiref(L, "tram", lane->open_module, 0);
  coroutine_install(L);
  paths_adopt(L, lane->paths);
  lua_settop(L, 0);
  cancel_allow(lane, L);
  if (lane->init != VALUE_NIL) lua_call(L, lane_unpack(L, &lane->init) - 1, 0);
  lua_call(L, lane_unpack(L, &lane->call) - 1, LUA_MULTRET);
  int count = lua_gettop(L);
  luaL_checkstack(L, LUA_MINSTACK, "too many results");
  lane->results = transfer_encode_list(L, 1, count, "result", 1);
  growth_add(lane->tx, value_weight(lane->results));
  gc_pace(L, state_of(L));
  return 0;
}

static int lane_tostring(lua_State *L) {
  luaL_tolstring(L, 1, NULL);
  return 1;
}

/* Its arguments are the lane, an error and a traceback. */
static int lane_pack_failure(lua_State *L) {
  struct lane *lane = lua_touserdata(L, 1);
  lane->results = transfer_encode_list(L, 2, 2, "error", 1);
  return 0;
}

static bool lane_try_failure(lua_State *L, int error, int traceback) {
  lua_pushcfunction(L, lane_pack_failure);
  lua_pushvalue(L, 1);
  lua_pushvalue(L, error);
  lua_pushvalue(L, traceback);
  return lua_pcall(L, 3, 0, 0) == LUA_OK;
}

/* Its arguments are the lane and the error. An error that cannot cross goes as its text. */
static int lane_record_failure(lua_State *L) {
  enum { ERROR = 2, TRACEBACK, TEXT };
  struct lane *lane = lua_touserdata(L, 1);
  traceback_push(L, ERROR);
  lua_pushcfunction(L, lane_tostring);
  lua_pushvalue(L, ERROR);
  if (lua_pcall(L, 1, 1, 0) != LUA_OK) {
    lua_pop(L, 1);
    lua_pushfstring(L, "(error object is a %s value)", luaL_typename(L, ERROR));
  }
  if (!lane_try_failure(L, ERROR, TRACEBACK)) lane_try_failure(L, TEXT, TRACEBACK);
  lane->report =
      strdup(lua_pushfstring(L, "%s\n%s", lua_tostring(L, TEXT), lua_tostring(L, TRACEBACK)));
  return 0;
}

enum promise_status lane_run_state(struct lane *lane) {
  lua_State *L = luaL_newstate();
  if (!L) return PROMISE_REJECTED;
  compat_keep_cfunction(L, lane_record_failure);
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
  if (outcome == PROMISE_REJECTED) {
    lua_pushcfunction(L, lane_record_failure);
    lua_pushlightuserdata(L, lane);
    lua_pushvalue(L, -3);
    lua_pcall(L, 2, 0, 0); /* it can only run out of memory, which a join then reports */
  }
  /* Before the lane counts as ended, so that a joiner finds its files flushed and closed. */
  lua_close(L);
  return outcome;
}
