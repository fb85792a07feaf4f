/* An import goes breadth first, so that no input can overflow the C stack. It gathers the fields of
 * one table, and then makes an object of just that size. A field that holds another table stays
 * false until all are made and nothing can fail, so giving up never leaves a cycle. */
#include "table_import.h"

#include "../../data/frozen.h"
#include "../call/call.h"
#include "../transfer/names.h"
#include "metatable.h"
#include "table_cache.h"
#include "table_key.h"

enum { IMPORT_MAX_DEPTH = 1000, IMPORT_PATH_SHOWN = 8, IMPORT_FEW = 4 };

/* The stack of the walk. The first few tables that it meets stay there, and the rest go in a list.
 * The next three are nil until needed. */
enum {
  IMPORT_ROOT = 2,
  IMPORT_LIST = IMPORT_ROOT + IMPORT_FEW,
  IMPORT_NAMES,
  IMPORT_KEEPERS, /* by metatable */
  IMPORT_TABLE,   /* the one being read */
  IMPORT_KEY,
  IMPORT_VALUE
};

/* A table that has been met. */
struct import_node {
  const void *address;
  struct object *object; /* counted, once it is made */
  value_t key;           /* counted: where its parent has it */
  uint32_t parent;
  uint16_t depth;
  bool is_linked;
};

struct import_link {
  _Atomic value_t *place;
  uint32_t from, to;
};

/* An array that starts on the C stack, since most imports are of one small record. */
#define IMPORT_ARRAY(type, size)                                                                   \
  struct {                                                                                         \
    type *items;                                                                                   \
    size_t count, capacity;                                                                        \
    type few[size];                                                                                \
  }
#define IMPORT_INIT(array)                                                                         \
  ((array).items = (array).few, (array).count = 0,                                                 \
   (array).capacity = sizeof(array).few / sizeof *(array).few)
#define IMPORT_RESERVE(L, array)                                                                   \
  if (unlikely((array).count == (array).capacity))                                                 \
  (array).items = import_grow(L, (array).items, (array).few, &(array).capacity, sizeof *(array).few)
#define IMPORT_FREE(array)                                                                         \
  if (unlikely((array).items != (array).few)) free((array).items)

struct import {
  lua_State *L;
  tram_tx *tx;
  struct table_cache *cache;
  enum import_mode mode;
  const char *noun;
  uint32_t current; /* the node being read */
  bool may_have_cycle;
  /* Open addressing by address, of node numbers plus 1, once there are many. */
  uint32_t *seen;
  size_t seen_mask;
  IMPORT_ARRAY(struct import_node, 4 * IMPORT_FEW) nodes;
  IMPORT_ARRAY(struct import_link, 4 * IMPORT_FEW) links;
  IMPORT_ARRAY(struct field, SHAPE_SMALL) fields; /* of the current node; counted */
};

/* In `fields`, a node stands as its number over a low byte that no value has. */
INLINE value_t import_node_value(uint32_t node) { return (value_t)node << 8 | VALUE_NO_MEMORY; }
INLINE bool import_is_node(value_t value) { return (value & 0xff) == VALUE_NO_MEMORY; }

static NOINLINE void *import_grow(lua_State *L, void *items, const void *few, size_t *capacity,
                                  size_t size) {
  bool fits = *capacity < SHAPE_LARGEST && *capacity < SIZE_MAX / 2 / size;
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

/* Pushes the noun and the path to the current table, or to the field of it that is being read. */
static const char *import_push_path(const struct import *import, bool to_field) {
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

static void import_need_table(lua_State *L, int index) {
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

/* Whether the table that is being read as a value becomes an object too. One that has a name, such
 * as a JSON library's null, is worth something only as itself. */
static bool import_takes(struct import *import) {
  lua_State *L = import->L;
  if (import_is_plain(L, IMPORT_VALUE)) return true;
  if (import->mode == IMPORT_PLAIN) return false;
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

static void import_gather(struct import *import) {
  lua_State *L = import->L;
  for (lua_pushnil(L); lua_next(L, IMPORT_TABLE); lua_settop(L, IMPORT_KEY)) {
    IMPORT_RESERVE(L, import->fields);
    struct field *field = &import->fields.items[import->fields.count];
    *field = (struct field){import_key(import), VALUE_NIL};
    import->fields.count++;
    field->value = import_value(import, field->key);
  }
}

/* Moves the keys from 1 up to the front, in order, and returns how many there are without a gap. */
static size_t import_sort_list(struct field *fields, size_t count) {
  for (size_t i = 0; i < count; i++) {
    for (uint64_t home; value_is_small_integer(fields[i].key) &&
                        (home = fields[i].key / 2 - 1) < count &&
                        fields[home].key != fields[i].key;) {
      struct field other = fields[home];
      fields[home] = fields[i];
      fields[i] = other;
    }
  }
  size_t size = 0;
  while (size < count && fields[size].key == value_of_integer((int64_t)size + 1)) size++;
  return size;
}

static void import_drop_fields(struct import *import) {
  for (size_t i = 0; i < import->fields.count; i++) {
    value_release(import->fields.items[i].key);
    value_release(import->fields.items[i].value);
  }
  import->fields.count = 0;
}

/* ---- Making its object ---- */

static struct object *import_make(struct import *import) {
  struct field *fields = import->fields.items;
  size_t count = import->fields.count, list_size = import_sort_list(fields, count);
  bool is_frozen = import->mode == IMPORT_FROZEN,
       is_usual = table_cache_admits(fields, count, list_size);
  struct shape *shape = NULL;
  if (is_frozen || (is_usual && count && count <= SHAPE_SMALL)) {
    shape = is_usual ? table_cache_shape(import->cache, fields, count, list_size)
                     : shape_new(fields, count, list_size);
    if (!shape) raise_status(import->L, TRAM_ENOMEM);
    if (!is_usual) growth_add(import->tx, shared_weight(&shape->shared));
  }
  void *object = is_frozen ? (void *)frozen_new(shape) : (void *)table_new_shaped(shape, count);
  if (object) return object;
  if (shape) shared_release(shape);
  raise_status(import->L, TRAM_ENOMEM);
}

static _Atomic value_t *import_place(struct import *import, struct object *object, size_t i) {
  if (import->mode == IMPORT_FROZEN) return &((struct frozen *)object)->values[i];
  tram_table *table = (tram_table *)object;
  if (table->shape) return &table->cells[i].value;
  struct key key;
  key_set_value(&key, import->fields.items[i].key);
  struct cell *cell = table_add(import->tx, table, &key, true);
  if (!cell) raise_status(import->L, TRAM_ENOMEM);
  return &cell->value;
}

/* Notes that `object` holds a counted value that is not one of the nodes. */
static void import_note(struct import *import, struct object *object, value_t value) {
  growth_add(import->tx, value_weight(value));
  cycles_note(import->tx, object, value);
  import->may_have_cycle |= atomic_load_explicit(&object->is_tracked, memory_order_relaxed);
}

static void import_fill(struct import *import, struct object *object) {
  for (size_t i = 0; i < import->fields.count; i++) {
    struct field *field = &import->fields.items[i];
    _Atomic value_t *place = import_place(import, object, i);
    if (import_is_node(field->value)) {
      IMPORT_RESERVE(import->L, import->links);
      import->links.items[import->links.count++] =
          (struct import_link){place, import->current, (uint32_t)(field->value >> 8)};
      atomic_store_explicit(place, VALUE_FALSE, memory_order_relaxed);
    } else {
      atomic_store_explicit(place, field->value, memory_order_release);
      if (value_is_counted(field->value)) import_note(import, object, field->value);
    }
    field->value = VALUE_NIL;
    if (value_is_object(field->key)) import_note(import, object, field->key);
  }
  if (import->mode != IMPORT_FROZEN) table_end_filling((tram_table *)object);
}

/* Gives it the metatable on top of the stack. */
static NOINLINE void import_metatable(struct import *import, struct object *object) {
  lua_State *L = import->L;
  int metatable = lua_gettop(L);
  import_need_table(L, IMPORT_KEEPERS);
  lua_pushvalue(L, metatable);
  if (lua_rawget(L, IMPORT_KEEPERS) == LUA_TNIL) {
    const char *noun = import_push_path(import, false);
    lua_pushvalue(L, metatable);
    metatable_encode(L, noun);
    lua_pushvalue(L, metatable);
    lua_pushvalue(L, -2);
    lua_rawset(L, IMPORT_KEEPERS);
  }
  value_t keeper = transfer_encode(L, -1, "", 0);
  if (import->mode == IMPORT_FROZEN) {
    atomic_store(&((struct frozen *)object)->metatable, keeper);
  } else {
    atomic_store(&((tram_table *)object)->has_had_metatable, true);
    atomic_store(&((tram_table *)object)->metatable.value, keeper);
  }
  /* A keeper never changes, so if it holds no object now, it is in no cycle ever. */
  if (atomic_load(&object_of(value_shared(keeper))->is_tracked))
    import_note(import, object, keeper);
}

/* ---- The whole ---- */

/* Its arguments are the import and the root. */
static int import_walk(lua_State *L) {
  struct import *import = lua_touserdata(L, 1);
  for (; import->current < import->nodes.count; import->current++) {
    lua_settop(L, IMPORT_KEEPERS);
    if (import->current < IMPORT_FEW)
      lua_pushvalue(L, IMPORT_ROOT + (int)import->current);
    else
      lua_rawgeti(L, IMPORT_LIST, import->current - IMPORT_FEW + 1);
    import_gather(import);
    struct object *object = import->nodes.items[import->current].object = import_make(import);
    growth_add(import->tx, shared_weight(&object->shared));
    import_fill(import, object);
    import_drop_fields(import);
    if (import->mode != IMPORT_PLAIN && lua_getmetatable(L, IMPORT_TABLE))
      import_metatable(import, object);
  }
  return 0;
}

/* The first link to a node takes over the import's reference, except for the root's. A frozen tree
 * that holds no other object can be in no cycle, and is spared the collector's visits. */
static void import_link_all(struct import *import) {
  struct import_node *nodes = import->nodes.items;
  nodes[0].is_linked = true;
  for (size_t i = 0; i < import->links.count; i++) {
    const struct import_link *link = &import->links.items[i];
    struct shared *target = &nodes[link->to].object->shared;
    if (nodes[link->to].is_linked) shared_retain(target);
    nodes[link->to].is_linked = true;
    atomic_store_explicit(link->place, value_of_shared(target), memory_order_release);
    if (import->mode != IMPORT_FROZEN || import->may_have_cycle)
      cycles_note(import->tx, nodes[link->from].object, value_of_shared(target));
  }
}

/* Raises the error on top of the stack again, as from the caller of the running function. */
static NOINLINE void import_raise(lua_State *L) {
  if (!COMPAT_LUAJIT && lua_type(L, -1) == LUA_TSTRING && !raise_is_out_of_memory(L))
    luaL_error(L, "%s", lua_tostring(L, -1));
  lua_error(L);
}

value_t import_table(lua_State *L, struct state *state, int index, enum import_mode mode,
                     const char *noun) {
  struct import import; /* an initializer would clear the arrays too */
  import.L = L;
  import.tx = context_tx_in(L, state);
  import.cache = table_cache_of(state);
  if (!import.cache) raise_status(L, TRAM_ENOMEM);
  import.mode = mode;
  import.noun = noun;
  import.current = 0;
  import.may_have_cycle = false;
  import.seen = NULL;
  import.seen_mask = 0;
  IMPORT_INIT(import.nodes);
  IMPORT_INIT(import.links);
  IMPORT_INIT(import.fields);
  import.nodes.items[import.nodes.count++] =
      (struct import_node){.address = lua_topointer(L, index), .depth = 1};

  lua_pushcfunction(L, import_walk);
  lua_pushlightuserdata(L, &import);
  lua_pushvalue(L, index);
  bool is_made = lua_pcall(L, 2, 0, 0) == LUA_OK;
  struct object *root = import.nodes.items[0].object;
  if (is_made) import_link_all(&import);
  import_drop_fields(&import);
  for (size_t i = 0; i < import.nodes.count; i++) {
    value_release(import.nodes.items[i].key);
    if (!is_made && import.nodes.items[i].object) shared_release(import.nodes.items[i].object);
  }
  if (import.seen) free(import.seen);
  IMPORT_FREE(import.nodes);
  IMPORT_FREE(import.links);
  IMPORT_FREE(import.fields);
  if (!is_made) import_raise(L);
  return value_of_shared(&root->shared);
}

int import_argument(lua_State *L, enum import_mode mode) {
  struct state *state = handle_new(L, mode == IMPORT_FROZEN ? &frozen_type : &table_type)->state;
  handle_adopt(L, value_shared(import_table(L, state, 1, mode, "argument 1")));
  return slice_return(L, 1);
}

void import_open(lua_State *L) { compat_keep_cfunction(L, import_walk); }
