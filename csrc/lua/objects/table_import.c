/* An import goes breadth first, so that no input can overflow the C stack. It gathers the fields of
 * one table, and then makes an object of just that size. A field that holds another table stays
 * false until all are made and nothing can fail, so giving up never leaves a cycle. */
#include "table_import.h"

#include "../../data/frozen.h"
#include "../../data/table.h"
#include "../call/call.h"
#include "metatable.h"

/* ---- Making a table's object ---- */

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
  if (!lua_toboolean(L, -1)) return; /* it stood in for none */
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
