#include "share.h"

#include "call.h"

enum { SHARE_MAX_DEPTH = 1000, SHARE_PATH_SHOWN = 8 };

const char *share_push_bad_key(lua_State *L, int index) {
  if (lua_isnil(L, index)) return lua_pushstring(L, "index is nil");
  if (lua_type(L, index) == LUA_TNUMBER) return lua_pushstring(L, "index is NaN");
  if (handle_test(L, index))
    return lua_pushstring(L, "index is a Tram object whose handle was finalized");
  return lua_pushfstring(L,
                         "a %s cannot be the key of a shared table, since a copy is another key; "
                         "use a string, a number or a Tram object",
                         luaL_typename(L, index));
}

bool share_is_plain(lua_State *L, int index) {
  if (!lua_istable(L, index)) return false;
  if (!lua_getmetatable(L, index)) return true;
  lua_pop(L, 1);
  return false;
}

/* It goes breadth first, so that no input can overflow the C stack. The agenda has four items for
 * each table that has been met: the table, the place of its parent, its key there, and its depth.
 */
struct sharing {
  lua_State *L;
  tram_tx *tx;
  const char *noun;
  int agenda, handles; /* on the stack; the second maps each table to its shared one */
  int listed;
};

enum { AGENDA_TABLE = 1, AGENDA_PARENT, AGENDA_KEY, AGENDA_DEPTH, AGENDA_ITEMS = AGENDA_DEPTH };

static int share_agenda_number(const struct sharing *sharing, int place, int item) {
  lua_rawgeti(sharing->L, sharing->agenda, place + item);
  int number = (int)lua_tointeger(sharing->L, -1);
  lua_pop(sharing->L, 1);
  return number;
}

static void share_push_step(lua_State *L, int key) {
  if (lua_type(L, key) == LUA_TSTRING) {
    lua_pushfstring(L, ".%s", lua_tostring(L, key));
  } else {
    lua_pushfstring(L, "[%s]", luaL_tolstring(L, key, NULL));
    lua_remove(L, -2);
  }
}

/* Pushes the noun and the path to `key` in the table at `place`. */
static const char *share_push_path(const struct sharing *sharing, int place, int key) {
  lua_State *L = sharing->L;
  share_push_step(L, key);
  for (int steps = 1; place && steps < SHARE_PATH_SHOWN; steps++) {
    lua_rawgeti(L, sharing->agenda, place + AGENDA_KEY);
    share_push_step(L, lua_gettop(L));
    lua_replace(L, -2);
    lua_insert(L, -2);
    lua_concat(L, 2);
    place = share_agenda_number(sharing, place, AGENDA_PARENT);
  }
  lua_pushfstring(L, "%s: %s%s", sharing->noun, place ? "..." : "", lua_tostring(L, -1));
  lua_remove(L, -2);
  return lua_tostring(L, -1);
}

/* Pushes the shared table for the plain one at `value`, putting it on the agenda if it is new. */
static void share_meet(struct sharing *sharing, int value, int parent, int key, int depth) {
  lua_State *L = sharing->L;
  lua_pushvalue(L, value);
  if (lua_rawget(L, sharing->handles) != LUA_TNIL) return;
  lua_pop(L, 1);
  if (depth > SHARE_MAX_DEPTH)
    luaL_error(L, "%s is nested more than %d levels deep", share_push_path(sharing, parent, key),
               SHARE_MAX_DEPTH);
  lua_pushvalue(L, value);
  lua_pushinteger(L, parent);
  lua_pushvalue(L, key);
  lua_pushinteger(L, depth);
  for (int item = AGENDA_ITEMS; item > 0; item--)
    lua_rawseti(L, sharing->agenda, sharing->listed + item);
  sharing->listed += AGENDA_ITEMS;
  handle_new(L, &table_type);
  handle_adopt(L, table_new());
  lua_pushvalue(L, value);
  lua_pushvalue(L, -2);
  lua_rawset(L, sharing->handles);
}

/* The key and the value are on top of the stack. */
static void share_field(struct sharing *sharing, int place, tram_table *table) {
  lua_State *L = sharing->L;
  int value = lua_gettop(L), index = value - 1;
  const char *noun = sharing->noun;
  if (share_is_plain(L, value)) {
    share_meet(sharing, value, place, index, share_agenda_number(sharing, place, AGENDA_DEPTH) + 1);
    lua_replace(L, value);
  } else if (lua_type(L, value) >= LUA_TTABLE) {
    noun = share_push_path(sharing, place, index);
  }
  value_t encoded = transfer_encode(L, value, noun, 0);
  struct key key;
  if (!share_key(L, index, &key)) {
    value_release(encoded);
    luaL_error(L, "%s: %s", share_push_path(sharing, place, index), share_push_bad_key(L, index));
  }
  if (!table_fill(sharing->tx, table, &key, encoded)) raise_status(L, TRAM_ENOMEM);
  lua_settop(L, index);
}

void share_table(lua_State *L, int index, const char *noun) {
  luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
  int top = lua_gettop(L);
  struct sharing sharing = {L, call_tx(L), noun, top + 1, top + 2, 0};
  lua_createtable(L, AGENDA_ITEMS, 0);
  lua_createtable(L, 0, 1);
  share_meet(&sharing, index, 0, index, 1);
  for (int place = 0; place < sharing.listed; place += AGENDA_ITEMS) {
    lua_rawgeti(L, sharing.agenda, place + AGENDA_TABLE);
    lua_pushvalue(L, -1);
    lua_rawget(L, sharing.handles);
    tram_table *table = (tram_table *)handle_check(L, -1, &table_type)->object;
    int plain = lua_gettop(L) - 1;
    for (lua_pushnil(L); lua_next(L, plain);) share_field(&sharing, place, table);
    lua_pop(L, 2);
  }
  lua_replace(L, index);
  lua_settop(L, top);
  call_charge(&(struct call){.L = L, .tx = sharing.tx});
}
