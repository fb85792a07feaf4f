#include "anchors.h"

static bool anchors_belong_to(lua_State *L, const tram_tx *tx) {
  if (!(tx->flags & SCOPE_OWN_WAIT) || !tx->guest) return false;
  const struct lua_guest *outermost = CONTAINER_OF(tx->guest, const struct lua_guest, guest);
  while (outermost->enclosing)
    outermost = CONTAINER_OF(outermost->enclosing, const struct lua_guest, guest);
  return lua_topointer(outermost->L, LUA_REGISTRYINDEX) == lua_topointer(L, LUA_REGISTRYINDEX);
}

void anchors_push(lua_State *L, tram_tx *tx, const char *what) {
  if (!anchors_belong_to(L, tx))
    luaL_error(L, "%s cannot be part of a transaction that C or another Lua state began", what);
  if (!tx->anchored)
    lua_createtable(L, 1, 1);
  else
    lua_pushnil(L);
  /* A finalizer that ran just now may have joined an irrevocable transaction, and made the table.
   */
  if (tx->anchored) {
    lua_pop(L, 1);
    lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
    return;
  }
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, tx);
  tx->anchored = 1;
}

void *anchors_add(lua_State *L, tram_tx *tx) {
  lua_rawseti(L, -2, (lua_Integer)tx->anchored);
  return (void *)(uintptr_t)tx->anchored++;
}

void anchors_get(lua_State *L, tram_tx *tx, void *anchor) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
  lua_rawgeti(L, -1, (lua_Integer)(uintptr_t)anchor);
  lua_remove(L, -2);
}

void anchors_take(lua_State *L, tram_tx *tx) {
  tx->anchored = 0;
  lua_rawgetp(L, LUA_REGISTRYINDEX, tx);
  lua_pushboolean(L, false); /* which keeps the slot, so that restoring cannot raise */
  lua_rawsetp(L, LUA_REGISTRYINDEX, tx);
}

void anchors_restore(lua_State *L, tram_tx *tx, size_t anchored) {
  lua_rawsetp(L, LUA_REGISTRYINDEX, tx);
  tx->anchored = anchored;
}
