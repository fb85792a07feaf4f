#include "loop.h"

#include "park.h"
#include "scheduler.h"

/* The registry's key for a function that returns the caller's context and its controller. */
static char loop_finder_key;

static void loop_find_context(lua_State *L, struct state *state, tram_tx *tx, bool to_hold) {
  if (compat_in_finalizer(L)) return;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &loop_finder_key);
  lua_pushboolean(L, to_hold);
  lua_call(L, 1, 1);
  struct context *context = lua_touserdata(L, -1);
  lua_pop(L, 1);
  if (context && context->owner)
    thread_pin(tx->thread, context->owner);
  else
    thread_unpin(tx->thread);
  if (!context || !state->slice.calls_left)
    state->slice = context ? slice_new(false) : (struct slice){0};
}

const void *loop_controller(lua_State *L) {
  const struct state *state = state_of(L);
  if (!state->hooks.find_context || state->slice.is_task) return NULL;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &loop_finder_key);
  lua_call(L, 0, 2);
  const void *controller = lua_topointer(L, -1);
  lua_pop(L, 2);
  return controller;
}

/* Its arguments are whether the loop has `on_yield`, and the finder. */
static int loop_set_host(lua_State *L) {
  struct state *state = state_of(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &loop_finder_key);
  state->hooks.find_context = loop_find_context;
  state->scheduler->host_takes_yields = lua_toboolean(L, 1);
  state->scheduler->has_loop_coroutines = true;
  park_enable_if_needed(state);
  return 0;
}

static int loop_pollfd(lua_State *L) {
  struct scheduler *scheduler = state_of(L)->scheduler;
  int fd, error = ready_queue_open_fd(&scheduler->woken, &fd);
  if (error)
    return luaL_error(L, "cannot make a descriptor for the event loop: %s", strerror(error));
  scheduler->has_loop = true;
  lua_pushinteger(L, fd);
  return 1;
}

static int loop_signal(lua_State *L) {
  ready_queue_signal(&state_of(L)->scheduler->woken);
  return 0;
}

/* Returns the seconds until the next deadline or nil, and the number of tasks. */
static int loop_outlook(lua_State *L) {
  const struct scheduler *scheduler = state_of(L)->scheduler;
  nanos_t deadline = ready_queue_deadline(&scheduler->woken);
  nanos_t now = deadline == NEVER ? 0 : clock_now();
  if (deadline == NEVER)
    lua_pushnil(L);
  else
    lua_pushnumber(L, deadline > now ? clock_seconds(deadline - now) : 0);
  lua_pushinteger(L, (lua_Integer)scheduler->tasks);
  return 2;
}

void loop_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"set_host", loop_set_host},
                                       {"pollfd", loop_pollfd},
                                       {"signal", loop_signal},
                                       {"outlook", loop_outlook},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
