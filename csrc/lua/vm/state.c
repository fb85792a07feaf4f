#include "state.h"

#include "../../data/growth.h"

static char state_key, state_module_key; /* in the registry */

INTERNAL_DEFINE THREAD_LOCAL struct state_cache state_cache;
INTERNAL_DEFINE _Atomic size_t state_changes;

NOINLINE struct state *state_look_up(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &state_key);
  struct state *state = lua_touserdata(L, -1);
  lua_pop(L, 1);
  if (state && !state->is_closing)
    state_cache = (struct state_cache){lua_topointer(L, LUA_REGISTRYINDEX), state,
                                       atomic_load_explicit(&state_changes, memory_order_relaxed)};
  return state;
}

static int state_close(lua_State *L) {
  struct state *state = lua_touserdata(L, 1);
  state->is_closing = true;
  atomic_fetch_add_explicit(&state_changes, 1, memory_order_relaxed);
  if (state->hooks.close) state->hooks.close(L);
  return 0;
}

struct state *state_open(lua_State *L) {
  struct state *state = state_look_up(L);
  if (state) return state;
  state = lua_newuserdatauv(L, sizeof *state, 0);
  *state = (struct state){.growth_seen = growth_total()};
  /* One that is opened while its Lua state closes is never finalized, and this may have its place.
   */
  atomic_fetch_add_explicit(&state_changes, 1, memory_order_relaxed);
  lua_createtable(L, 0, 1);
  lua_pushcfunction(L, state_close);
  lua_setfield(L, -2, "__gc");
  lua_pushvalue(L, -2);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &state_key);
  lua_setmetatable(L, -2);
  lua_pop(L, 1);
  return state;
}

bool state_push_module(lua_State *L) {
  return lua_rawgetp(L, LUA_REGISTRYINDEX, &state_module_key) == LUA_TTABLE;
}

void state_set_module(lua_State *L) {
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &state_module_key);
}
