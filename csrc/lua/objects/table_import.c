#include "table_import.h"

#include "../call/call.h"
#include "table_key.h"

enum { IMPORT_MAX_DEPTH = 1000, IMPORT_PATH_SHOWN = 8 };

bool import_is_plain(lua_State *L, int index) {
  if (!lua_istable(L, index)) return false;
  if (!lua_getmetatable(L, index)) return true;
  lua_pop(L, 1);
  return false;
}

/* It goes breadth first, so that no input can overflow the C stack. The agenda has four items for
 * each table that has been met: the table, the place of its parent, its key there, and its depth.
 */
struct import {
  lua_State *L;
  tram_tx *tx;
  const char *noun;
  int agenda, handles; /* on the stack; the second maps each table to its shared one */
  int listed;
};

enum { AGENDA_TABLE = 1, AGENDA_PARENT, AGENDA_KEY, AGENDA_DEPTH, AGENDA_ITEMS = AGENDA_DEPTH };

static int import_agenda_number(const struct import *import, int place, int item) {
  lua_rawgeti(import->L, import->agenda, place + item);
  int number = (int)lua_tointeger(import->L, -1);
  lua_pop(import->L, 1);
  return number;
}

static void import_push_step(lua_State *L, int key) {
  if (lua_type(L, key) == LUA_TSTRING) {
    lua_pushfstring(L, ".%s", lua_tostring(L, key));
  } else {
    lua_pushfstring(L, "[%s]", luaL_tolstring(L, key, NULL));
    lua_remove(L, -2);
  }
}

/* Pushes the noun and the path to `key` in the table at `place`. */
static const char *import_push_path(const struct import *import, int place, int key) {
  lua_State *L = import->L;
  import_push_step(L, key);
  for (int steps = 1; place && steps < IMPORT_PATH_SHOWN; steps++) {
    lua_rawgeti(L, import->agenda, place + AGENDA_KEY);
    import_push_step(L, lua_gettop(L));
    lua_replace(L, -2);
    lua_insert(L, -2);
    lua_concat(L, 2);
    place = import_agenda_number(import, place, AGENDA_PARENT);
  }
  lua_pushfstring(L, "%s: %s%s", import->noun, place ? "..." : "", lua_tostring(L, -1));
  lua_remove(L, -2);
  return lua_tostring(L, -1);
}

/* Pushes the shared table for the plain one at `value`, putting it on the agenda if it is new. */
static void import_meet(struct import *import, int value, int parent, int key, int depth) {
  lua_State *L = import->L;
  lua_pushvalue(L, value);
  if (lua_rawget(L, import->handles) != LUA_TNIL) return;
  lua_pop(L, 1);
  if (depth > IMPORT_MAX_DEPTH)
    luaL_error(L, "%s is nested more than %d levels deep", import_push_path(import, parent, key),
               IMPORT_MAX_DEPTH);
  lua_pushvalue(L, value);
  lua_pushinteger(L, parent);
  lua_pushvalue(L, key);
  lua_pushinteger(L, depth);
  for (int item = AGENDA_ITEMS; item > 0; item--)
    lua_rawseti(L, import->agenda, import->listed + item);
  import->listed += AGENDA_ITEMS;
  handle_new(L, &table_type);
  handle_adopt(L, table_new());
  lua_pushvalue(L, value);
  lua_pushvalue(L, -2);
  lua_rawset(L, import->handles);
}

/* The key and the value are on top of the stack. */
static void import_field(struct import *import, int place, tram_table *table) {
  lua_State *L = import->L;
  int value = lua_gettop(L), index = value - 1;
  const char *noun = import->noun;
  if (import_is_plain(L, value)) {
    import_meet(import, value, place, index, import_agenda_number(import, place, AGENDA_DEPTH) + 1);
    lua_replace(L, value);
  } else if (lua_type(L, value) >= LUA_TTABLE) {
    noun = import_push_path(import, place, index);
  }
  value_t encoded = transfer_encode(L, value, noun, 0);
  struct key key;
  if (!ltable_key(L, index, &key)) {
    value_release(encoded);
    luaL_error(L, "%s: %s", import_push_path(import, place, index), ltable_push_bad_key(L, index));
  }
  if (!table_fill(import->tx, table, &key, encoded)) raise_status(L, TRAM_ENOMEM);
  lua_settop(L, index);
}

void import_table(lua_State *L, int index, const char *noun) {
  luaL_checkstack(L, 2 * LUA_MINSTACK, NULL);
  int top = lua_gettop(L);
  struct import import = {L, context_tx(L), noun, top + 1, top + 2, 0};
  lua_createtable(L, AGENDA_ITEMS, 0);
  lua_createtable(L, 0, 1);
  import_meet(&import, index, 0, index, 1);
  for (int place = 0; place < import.listed; place += AGENDA_ITEMS) {
    lua_rawgeti(L, import.agenda, place + AGENDA_TABLE);
    lua_pushvalue(L, -1);
    lua_rawget(L, import.handles);
    tram_table *table = (tram_table *)handle_check(L, -1, &table_type)->object;
    int plain = lua_gettop(L) - 1;
    for (lua_pushnil(L); lua_next(L, plain);) import_field(&import, place, table);
    lua_pop(L, 2);
  }
  lua_replace(L, index);
  lua_settop(L, top);
  gc_pace(L, state_of(L));
}
