#include "names.h"

#include "names_index.h"

#include <stdlib.h>
#include <string.h>

/* Registry keys. The index has weak keys. The snapshot, with weak values, is package.loaded as it
 * was when the index was built. */
static const char names_index_key, names_snapshot_key;

static void names_push_upvalue(lua_State *L, int function, const char *wanted) {
  const char *name;
  long number = strtol(wanted, NULL, 10);
  for (int n = 1; (name = lua_getupvalue(L, function, n)); n++) {
    if (n == number || strcmp(name, wanted) == 0) return;
    lua_pop(L, 1);
  }
  lua_pushnil(L);
}

void names_follow(lua_State *L, enum name_step step) {
  int from = lua_gettop(L) - 1;
  if (step == STEP_UPVALUE)
    names_push_upvalue(L, from, lua_tostring(L, -1));
  else if (step == STEP_INDEX && lua_istable(L, from))
    lua_rawgeti(L, from, strtol(lua_tostring(L, -1), NULL, 10));
  else if (step != STEP_METATABLE && lua_istable(L, from))
    lua_rawget(L, from);
  else if (step != STEP_METATABLE || !lua_getmetatable(L, from))
    lua_pushnil(L);
  lua_replace(L, from);
  lua_settop(L, from);
}

static bool names_table_is_empty(lua_State *L, int table) {
  lua_pushnil(L);
  if (!lua_next(L, table)) return true;
  lua_pop(L, 2);
  return false;
}

enum name_lookup names_find(lua_State *L, int index, int value, struct name *name) {
  const struct names_entry *entry = names_push_entry(L, index, value);
  if (!entry) {
    bool is_method = lua_toboolean(L, -1);
    lua_pop(L, 1);
    return is_method ? NAME_METHOD : NAME_NONE;
  }
  lua_rawgeti(L, index, NAMES_LOADED_SLOT);
  name->length = entry->length;
  for (int i = 0; i < entry->length; i++) {
    lua_rawgeti(L, -2, i + 1);
    name->steps[i].step = entry->steps[i];
    name->steps[i].key = lua_tolstring(L, -1, &name->steps[i].key_size);
    names_follow(L, entry->steps[i]);
  }
  bool holds = lua_rawequal(L, -1, value);
  if (holds && entry->only_while_empty) holds = names_table_is_empty(L, value);
  lua_pop(L, 2);
  return holds ? NAME_FOUND : NAME_STALE;
}

/* Whether the index on top of the stack has seen every module that is loaded now. */
static bool names_index_is_current(lua_State *L) {
  int top = lua_gettop(L), snapshot = top + 1, loaded = top + 2;
  bool current = lua_rawgetp(L, LUA_REGISTRYINDEX, &names_snapshot_key) == LUA_TTABLE;
  lua_rawgeti(L, top, NAMES_LOADED_SLOT);
  for (lua_pushnil(L); current && lua_next(L, loaded); lua_settop(L, loaded + 1)) {
    lua_pushvalue(L, -2);
    lua_rawget(L, snapshot);
    if (lua_rawequal(L, -1, -2)) continue;
    lua_pop(L, 1);
    current = !names_pair_is_module(L);
  }
  lua_settop(L, top);
  return current;
}

bool names_push_last_index(lua_State *L) {
  return lua_rawgetp(L, LUA_REGISTRYINDEX, &names_index_key) == LUA_TTABLE;
}

bool names_push_index(lua_State *L, bool rebuild) {
  if (!rebuild) {
    if (names_push_last_index(L) && names_index_is_current(L)) return false;
    lua_pop(L, 1);
  }
  names_build(L); /* It is published only when whole, since a finalizer may want one meanwhile. */
  /* In this order, running out of memory cannot leave an old index with a new snapshot. */
  lua_pushvalue(L, -2);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &names_index_key);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &names_snapshot_key);
  return true;
}
