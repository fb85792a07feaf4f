#include "metatable.h"

#include "../../data/table.h"
#include "../call/call.h"

/* Registry keys of maps: from a metatable to its latest keeper; from a keeper to its metatable; and
 * from a keeper to its front, for each kind of table. They keep nothing alive. */
static char metatable_keepers_key, metatable_copies_key, metatable_fronts_keys[2];

static int metatable_push_map(lua_State *L, const char *key) {
  luaL_checkstack(L, 6, NULL);
  if (unlikely(lua_rawgetp(L, LUA_REGISTRYINDEX, key) != LUA_TTABLE)) {
    lua_pop(L, 1);
    lua_newtable(L);
    lua_createtable(L, 0, 1);
    lua_pushliteral(L, "kv");
    lua_setfield(L, -2, "__mode");
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, key);
  }
  return lua_gettop(L);
}

/* What the keeper at `index` has; nil if there is none there. */
static value_t metatable_kept(lua_State *L, int index) {
  const struct handle *keeper = handle_test(L, index);
  return keeper && keeper->object ? cell_private(&((struct var *)object_of(keeper->object))->cell)
                                  : VALUE_NIL;
}

/* The empty table on top of the stack is no real object, and must not be finalized as one. */
static void metatable_drop_carrier(lua_State *L) {
  lua_pushnil(L);
  lua_setmetatable(L, -2);
  lua_pop(L, 1);
}

/* Stores the value on top of the stack in the map, under the value just below the map.
 */
static void metatable_remember(lua_State *L, int map) {
  lua_pushvalue(L, map - 1);
  lua_pushvalue(L, -2);
  lua_rawset(L, map);
}

static char metatable_stand_in_key; /* where one has its keeper */

void metatable_stand_in(lua_State *L) {
  lua_createtable(L, 0, 1);
  lua_insert(L, -2);
  lua_rawsetp(L, -2, &metatable_stand_in_key);
}

bool metatable_has_stand_in(lua_State *L, int index) {
  if (!lua_getmetatable(L, index)) return false;
  bool is_stand_in = lua_rawgetp(L, -1, &metatable_stand_in_key) != LUA_TNIL;
  lua_pop(L, 2);
  return is_stand_in;
}

void metatable_encode(lua_State *L, const char *noun) {
  bool is_stand_in = lua_rawgetp(L, -1, &metatable_stand_in_key) != LUA_TNIL;
  lua_remove(L, is_stand_in ? -2 : -1);
  if (is_stand_in) return;
  int keepers = metatable_push_map(L, &metatable_keepers_key), metatable = keepers - 1;
  tram_tx *tx = context_tx(L);
  lua_pushvalue(L, metatable);
  lua_rawget(L, keepers);
  handle_new(L, &var_type);
  lua_newtable(L);
  lua_pushvalue(L, metatable);
  lua_setmetatable(L, -2);
  value_t carrier = transfer_encode(L, -1, noun, 0);
  metatable_drop_carrier(L);
  if (value_same(carrier, metatable_kept(L, -2))) {
    value_release(carrier);
    lua_pop(L, 1);
  } else {
    handle_adopt(L, var_new(tx, carrier));
    metatable_remember(L, keepers);
  }
  lua_replace(L, metatable);
  lua_settop(L, metatable);
}

void metatable_decode(lua_State *L) {
  int copies = metatable_push_map(L, &metatable_copies_key), keeper = copies - 1;
  lua_pushvalue(L, keeper);
  if (unlikely(lua_rawget(L, copies) == LUA_TNIL)) {
    value_t carrier = metatable_kept(L, keeper);
    if (carrier == VALUE_NIL) raise_status(L, STATUS_FINALIZED);
    transfer_push(L, carrier);
    lua_getmetatable(L, -1);
    lua_insert(L, -2);
    metatable_drop_carrier(L);
    metatable_remember(L, copies);
  }
  lua_replace(L, keeper);
  lua_settop(L, keeper);
}

/* Pushes the front for the keeper on top of the stack. It has the metatable under that keeper. */
static void metatable_push_front(lua_State *L, const struct shared_type *type) {
  int fronts = metatable_push_map(L, &metatable_fronts_keys[type == &table_type]),
      keeper = fronts - 1, front = fronts + 1;
  lua_pushvalue(L, keeper);
  if (lua_rawget(L, fronts) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_createtable(L, 0, 32);
    lua_rawgetp(L, LUA_REGISTRYINDEX, type);
    for (lua_pushnil(L); lua_next(L, front + 1); lua_rawset(L, front)) {
      lua_pushvalue(L, -2);
      lua_insert(L, -2);
    }
    if (lua_getmetatable(L, -1)) lua_setmetatable(L, front);
    lua_pushvalue(L, keeper);
    lua_pushvalue(L, keeper);
    metatable_decode(L);
    lua_pushliteral(L, "__metatable");
    if (lua_rawget(L, -2) == LUA_TNIL) lua_copy(L, -2, -1);
    lua_setfield(L, front, "__metatable");
    lua_rawset(L, front);
    lua_settop(L, front);
    metatable_remember(L, fronts);
  }
  lua_remove(L, fronts);
}

void metatable_show(lua_State *L) {
  int keeper = lua_gettop(L);
  if (!lua_getmetatable(L, 1)) lua_newtable(L);
  lua_pushvalue(L, keeper);
  if (unlikely(lua_rawget(L, -2) == LUA_TNIL)) {
    lua_settop(L, keeper);
    const struct shared *table = handle_test(L, 1)->object;
    if (!table) raise_status(L, STATUS_FINALIZED);
    const struct shared_type *type = table->type;
    if (lua_isnil(L, keeper))
      lua_rawgetp(L, LUA_REGISTRYINDEX, type);
    else
      metatable_push_front(L, type);
    lua_pushvalue(L, -1);
    lua_setmetatable(L, 1);
    lua_pushvalue(L, keeper);
    lua_rawget(L, -2);
  }
  lua_replace(L, keeper);
  lua_pop(L, 1);
}
