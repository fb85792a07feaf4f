#include "table_gather.h"

#include "../transfer/class_test.h"
#include "../transfer/decode.h"
#include "../transfer/encode.h"
#include "../transfer/names.h"
#include "../vm/raise.h"
#include "metatable.h"
#include "table_key.h"

NOINLINE void *import_grow(lua_State *L, void *items, const void *few, size_t *capacity,
                           size_t size) {
  bool fits = *capacity && size && *capacity < SHAPE_LARGEST && *capacity < SIZE_MAX / 2 / size;
  void *grown = fits ? realloc(items == few ? NULL : items, 2 * *capacity * size) : NULL;
  if (!grown) raise_status(L, TRAM_ENOMEM);
  if (items == few) memcpy(grown, few, *capacity * size);
  *capacity *= 2;
  return grown;
}

bool import_is_plain(lua_State *L, int index) {
  if (!lua_istable(L, index)) return false;
  if (!lua_getmetatable(L, index)) return true;
  lua_pop(L, 1);
  return false;
}

/* ---- Paths, for refusals ---- */

/* Puts the key on top of the stack in front of the path below it. */
static void import_prepend_step(lua_State *L) {
  int key = lua_gettop(L);
  if (lua_type(L, key) == LUA_TSTRING)
    lua_pushfstring(L, ".%s%s", lua_tostring(L, key), lua_tostring(L, key - 1));
  else
    lua_pushfstring(L, "[%s]%s", luaL_tolstring(L, key, NULL), lua_tostring(L, key - 1));
  lua_replace(L, key - 1);
  lua_settop(L, key - 1);
}

const char *import_push_path(const struct import *import, bool to_field) {
  lua_State *L = import->L;
  uint32_t node = import->current;
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  if (!node && !to_field) return lua_pushstring(L, import->noun);
  lua_pushliteral(L, "");
  if (to_field) {
    lua_pushvalue(L, IMPORT_KEY);
    import_prepend_step(L);
  }
  for (int steps = 1; node && steps < IMPORT_PATH_SHOWN; steps++) {
    transfer_push(L, import->nodes.items[node].key);
    import_prepend_step(L);
    node = import->nodes.items[node].parent;
  }
  lua_pushfstring(L, "%s: %s%s", import->noun, node ? "..." : "", lua_tostring(L, -1));
  lua_remove(L, -2);
  return lua_tostring(L, -1);
}

/* ---- Meeting tables ---- */

static uint32_t *import_seen_slot(const struct import *import, const void *address) {
  for (size_t i = (size_t)hash_word(0, (uintptr_t)address);; i++) {
    uint32_t *slot = &import->seen[i & import->seen_mask];
    if (!*slot || import->nodes.items[*slot - 1].address == address) return slot;
  }
}

/* The number of the node with that address, which is the next one if there is none yet. */
static uint32_t import_find(struct import *import, const void *address) {
  uint32_t count = (uint32_t)import->nodes.count, node = 0;
  if (count < 4 * IMPORT_FEW) {
    while (node < count && import->nodes.items[node].address != address) node++;
    return node;
  }
  if (count > import->seen_mask / 2) {
    free(import->seen);
    import->seen_mask = 4 * (size_t)count - 1;
    import->seen = calloc(import->seen_mask + 1, sizeof *import->seen);
    if (!import->seen) raise_status(import->L, TRAM_ENOMEM);
    for (; node < count; node++)
      *import_seen_slot(import, import->nodes.items[node].address) = node + 1;
  }
  uint32_t *slot = import_seen_slot(import, address);
  if (!*slot) *slot = count + 1;
  return *slot - 1;
}

void import_need_table(lua_State *L, int index) {
  if (!lua_isnil(L, index)) return;
  lua_newtable(L);
  lua_replace(L, index);
}

/* The node for the table that is being read as the value of `key`. */
static uint32_t import_meet(struct import *import, value_t key) {
  lua_State *L = import->L;
  const void *address = lua_topointer(L, IMPORT_VALUE);
  uint32_t node = import_find(import, address);
  if (node < import->nodes.count) {
    import->may_have_cycle = true;
    return node;
  }
  int depth = import->nodes.items[import->current].depth + 1;
  if (depth > IMPORT_MAX_DEPTH)
    luaL_error(L, "%s is nested more than %d levels deep", import_push_path(import, true),
               IMPORT_MAX_DEPTH);
  IMPORT_RESERVE(L, import->nodes);
  value_retain(key);
  import->nodes.items[import->nodes.count++] = (struct import_node){
      .address = address, .key = key, .parent = import->current, .depth = (uint16_t)depth};
  if (node < IMPORT_FEW) {
    lua_copy(L, IMPORT_VALUE, IMPORT_ROOT + (int)node);
  } else {
    import_need_table(L, IMPORT_LIST);
    lua_pushvalue(L, IMPORT_VALUE);
    lua_rawseti(L, IMPORT_LIST, node - IMPORT_FEW + 1);
  }
  return node;
}

static bool import_has_index(lua_State *L) {
  lua_pushliteral(L, "__index");
  bool has_index = lua_rawget(L, IMPORT_VALUE) != LUA_TNIL;
  lua_pop(L, 1);
  return has_index;
}

/* Whether the table that is being read as a value becomes an object too. A class, or one
 * that has a name, such as a JSON library's null, is worth something only as itself. */
static bool import_takes(struct import *import) {
  lua_State *L = import->L;
  bool is_plain = import_is_plain(L, IMPORT_VALUE);
  if (import->mode == IMPORT_PLAIN) return is_plain;
  if (is_plain ? !import_has_index(L) : metatable_has_stand_in(L, IMPORT_VALUE)) return true;
  if (!lua_rawequal(L, IMPORT_VALUE, IMPORT_ROOT) && class_is_evident(L, IMPORT_VALUE))
    return false;
  if (is_plain) return true;
  luaL_checkstack(L, NAMES_STACK, NULL);
  for (bool rebuild = false;; rebuild = true) {
    if (rebuild || lua_isnil(L, IMPORT_NAMES)) {
      names_push_index(L, rebuild);
      lua_replace(L, IMPORT_NAMES);
    }
    struct name name;
    enum name_lookup found = names_find(L, IMPORT_NAMES, IMPORT_VALUE, &name);
    if (found != NAME_STALE || rebuild) return found != NAME_FOUND;
  }
}

/* ---- Gathering a table's fields ---- */

INLINE value_t import_checked(lua_State *L, value_t value) {
  if (unlikely(value == VALUE_NO_MEMORY)) raise_status(L, TRAM_ENOMEM);
  return value;
}

INLINE value_t import_string(struct import *import, int index) {
  size_t size;
  const char *bytes = lua_tolstring(import->L, index, &size);
  if (size <= SHORT_STRING_MAX) return key_of_short_string(bytes, size);
  return import_checked(import->L, table_cache_string(import->cache, bytes, size));
}

static value_t import_key(struct import *import) {
  lua_State *L = import->L;
  if (lua_type(L, IMPORT_KEY) == LUA_TSTRING) return import_string(import, IMPORT_KEY);
  struct key key;
  if (ltable_small_integer(L, IMPORT_KEY, &key.word)) return key.word;
  if (!ltable_other_key(L, IMPORT_KEY, &key))
    luaL_error(L, "%s: %s", import_push_path(import, true), ltable_push_bad_key(L, IMPORT_KEY));
  return import_checked(L, key_to_value(&key));
}

static value_t import_value(struct import *import, value_t key) {
  lua_State *L = import->L;
  value_t value;
  if (ltable_small_integer(L, IMPORT_VALUE, &value)) return value;
  int type = lua_type(L, IMPORT_VALUE);
  if (type == LUA_TSTRING) return import_string(import, IMPORT_VALUE);
  if (type == LUA_TTABLE && import_takes(import))
    return import_node_value(import_meet(import, key));
  const struct handle *handle = type == LUA_TUSERDATA ? handle_test(L, IMPORT_VALUE) : NULL;
  bool may_be_refused = type >= LUA_TTABLE && !(handle && handle->object);
  return transfer_encode(L, IMPORT_VALUE, may_be_refused ? import_push_path(import, true) : "", 0);
}

void import_gather(struct import *import) {
  lua_State *L = import->L;
  for (lua_pushnil(L); lua_next(L, IMPORT_TABLE); lua_settop(L, IMPORT_KEY)) {
    IMPORT_RESERVE(L, import->fields);
    struct field *field = &import->fields.items[import->fields.count];
    *field = (struct field){import_key(import), VALUE_NIL};
    import->fields.count++;
    field->value = import_value(import, field->key);
  }
}
