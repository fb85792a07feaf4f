#include "anchors.h"

static bool anchors_belong_to(lua_State *L, const tram_tx *tx) {
  if (!(tx->flags & SCOPE_OWN_WAIT) || !tx->foreign) return false;
  const struct lua_frame *outermost = CONTAINER_OF(tx->foreign, const struct lua_frame, foreign);
  while (outermost->enclosing)
    outermost = CONTAINER_OF(outermost->enclosing, const struct lua_frame, foreign);
  return lua_topointer(outermost->L, LUA_REGISTRYINDEX) == lua_topointer(L, LUA_REGISTRYINDEX);
}

/* The registry has a transaction's table under the descriptor's address. */
enum { ANCHORS_ROOM = 8 };

void anchors_open(lua_State *L) {
  lua_pushboolean(L, false);
  state_of(L)->spare_anchors = luaL_ref(L, LUA_REGISTRYINDEX);
}

bool anchors_look_up(lua_State *L, const tram_tx *tx) {
  bool exist = lua_rawgetp(L, LUA_REGISTRYINDEX, tx) == LUA_TTABLE;
  lua_pop(L, 1);
  return exist;
}

static void anchors_set_last(lua_State *L, lua_Integer last) {
  lua_pushinteger(L, last);
  lua_rawseti(L, -2, ANCHORS_LAST);
}

void anchors_push(lua_State *L, struct state *state, tram_tx *tx, const char *what) {
  if (!anchors_belong_to(L, tx))
    luaL_error(L, "%s cannot be part of a transaction that C or another Lua state began", what);
  if (anchors_exist(L, state, tx)) {
    lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
    return;
  }
  if (lua_rawgeti(L, LUA_REGISTRYINDEX, state->spare_anchors) != LUA_TTABLE) {
    lua_pop(L, 1);
    lua_createtable(L, ANCHORS_ROOM, 0);
    /* A finalizer that ran just now may have joined an irrevocable transaction, and made one. */
    if (anchors_exist(L, state, tx)) {
      lua_pop(L, 1);
      lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
      return;
    }
  }
  lua_pushboolean(L, false); /* which keeps the slot, so that recycling cannot raise */
  lua_rawseti(L, LUA_REGISTRYINDEX, state->spare_anchors);
  anchors_set_last(L, ANCHORS_FIXED);
  lua_pushvalue(L, -1);
  anchors_restore(L, state, tx);
}

void anchors_recycle(lua_State *L, const struct state *state) {
  int index = ANCHORS_FIXED + 1;
  for (; index <= ANCHORS_ROOM + 1 && lua_rawgeti(L, -1, index) != LUA_TNIL; index++) {
    lua_pop(L, 1);
    lua_pushnil(L);
    lua_rawseti(L, -2, index);
  }
  bool is_small = index <= ANCHORS_ROOM + 1;
  if (is_small) lua_pop(L, 1);
  if (is_small)
    lua_rawseti(L, LUA_REGISTRYINDEX, state->spare_anchors);
  else
    lua_pop(L, 1);
}

void *anchors_add(lua_State *L) {
  lua_rawgeti(L, -2, ANCHORS_LAST);
  lua_Integer last = lua_tointeger(L, -1) + 1;
  lua_pop(L, 1);
  lua_rawseti(L, -2, last);
  anchors_set_last(L, last);
  return (void *)(uintptr_t)last;
}

void anchors_get(lua_State *L, tram_tx *tx, void *anchor) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
  lua_rawgeti(L, -1, (lua_Integer)(uintptr_t)anchor);
  lua_remove(L, -2);
}

void anchors_reset(lua_State *L, tram_tx *tx) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
  anchors_set_last(L, ANCHORS_FIXED);
  lua_pop(L, 1);
}

bool anchors_take(lua_State *L, struct state *state, tram_tx *tx) {
  bool exist = lua_rawgetp(L, LUA_REGISTRYINDEX, tx) == LUA_TTABLE;
  if (exist)
    anchors_drop(L, state, tx);
  else
    lua_pop(L, 1);
  return exist;
}

void anchors_drop(lua_State *L, struct state *state, tram_tx *tx) {
  state->anchor_tables--;
  lua_pushboolean(L, false); /* which keeps the slot, so that restoring cannot raise */
  lua_rawsetp(L, LUA_REGISTRYINDEX, tx);
}

void anchors_restore(lua_State *L, struct state *state, tram_tx *tx) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, tx);
  state->anchor_tables++;
}
