#include "loop.h"

#include "../call/call.h"

/* The registry's key for a function that returns the caller's context and its controller. */
static char loop_finder_key;

static void loop_find_context(lua_State *L, struct state *state, tram_tx *tx, bool to_hold) {
  if (state->slice.is_task || compat_in_finalizer(L)) return;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &loop_finder_key);
  lua_pushboolean(L, to_hold);
  lua_call(L, 1, 1);
  struct context *context = lua_touserdata(L, -1);
  lua_pop(L, 1);
  state->running = context ? context : &state->main;
  if (state->running->owner)
    thread_pin(tx->thread, state->running->owner);
  else
    thread_unpin(tx->thread);
  if (!context || !state->slice.calls_left)
    state->slice.calls_left = context ? SLICE_FIRST_CALLS : 0;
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

static int loop_set_finder(lua_State *L) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, &loop_finder_key);
  state_of(L)->hooks.find_context = loop_find_context;
  return 0;
}

void loop_open_script(lua_State *L) {
  lua_pushcfunction(L, loop_set_finder);
  lua_setfield(L, -2, "set_context_finder");
}
