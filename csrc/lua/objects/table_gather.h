/* The state of an import (see table_import.c), and its first half: reading a Lua table's fields. */
#ifndef TRAM_LUA_OBJECTS_TABLE_GATHER_H
#define TRAM_LUA_OBJECTS_TABLE_GATHER_H

#include "table_cache.h"

enum import_mode {
  IMPORT_PLAIN,  /* shares the tables that have no metatable */
  IMPORT_SHARED, /* shares the others too, but no class, and none that crosses by name */
  IMPORT_FROZEN  /* freezes the same ones */
};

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

/* For IMPORT_RESERVE. It may raise. */
INTERNAL void *import_grow(lua_State *L, void *items, const void *few, size_t *capacity,
                           size_t size);

/* Whether the value is a table with no metatable. */
INTERNAL bool import_is_plain(lua_State *L, int index);

/* Puts a new table at `index` if that is nil. */
INTERNAL void import_need_table(lua_State *L, int index);

/* Pushes the noun and the path to the current table, or to the field of it that is being read. */
INTERNAL const char *import_push_path(const struct import *import, bool to_field);

/* Fills `fields` from the table at IMPORT_TABLE, which is on top of the stack, and adds a node for
 * each new table in it. */
INTERNAL void import_gather(struct import *import);

#endif
