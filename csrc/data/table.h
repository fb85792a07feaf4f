/* A shared table: a cell for each key, and a count of those that are not nil.
 *
 * A table that was made with a few keys has their cells inside it, for life, and shares the keys
 * with its like (see shape.h). All other keys are in a directory, which is made for the first.
 *
 * Inserts and removals add to the count without reading it, so they do not conflict over it.
 * Whoever asks about the table as a whole does read it, and so meets every key that comes or goes.
 *
 * The functions that return an int are operations in the sense of sync/timeout.h. */
#ifndef TRAM_DATA_TABLE_H
#define TRAM_DATA_TABLE_H

#include "directory.h"
#include "shape.h"
#include "var.h"

struct tram_table {
  struct object object;
  struct shape *shape; /* counted, and with no object among its keys; or NULL */
  _Atomic(struct directory *) directory;
  /* Set before `metatable` is first written. Set in error, it costs a read of that. */
  _Atomic bool has_had_metatable;
  struct cell count;
  struct cell metatable; /* nil, or a value that only the binding understands */
  struct cell cells[];   /* for the shape's keys */
};

INTERNAL_EXTERN const struct shared_type table_type;

/* NULL if out of memory. */
INTERNAL tram_table *table_new(void);

/* The same, for one that the caller will give `count` values before any other thread can reach it:
 * in `cells`, or if there is no shape, through table_add. It takes over the reference to `shape`,
 * unless it fails. */
INTERNAL tram_table *table_new_shaped(struct shape *shape, size_t count);

INLINE struct directory *table_directory(tram_table *table) {
  return atomic_load(&table->directory);
}

/* Call when it has those values. */
INLINE void table_end_filling(tram_table *table) {
  struct directory *directory = table_directory(table);
  if (directory) atomic_store(&directory->is_sweeping, false);
}

/* In an attempt: the key's cell, which stays good until that ends; or NULL if it has none. */
INLINE struct cell *table_find(tram_table *table, const struct key *key) {
  size_t place;
  if (table->shape && shape_find(table->shape, key, &place)) return &table->cells[place];
  struct directory *directory = table_directory(table);
  struct table_entry *entry =
      directory ? directory_find(directory, key, directory_hash(directory, key)) : NULL;
  return entry ? &entry->cell : NULL;
}

/* A cell for a key that is not the shape's, as directory_insert gives it. */
INTERNAL struct cell *table_add(tram_tx *tx, tram_table *table, const struct key *key,
                                bool is_filling);

/* The value is borrowed until the attempt ends. `is_all` says that the transaction does nothing
 * else, so that an absent key needs no cell. */
INLINE int table_get(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                     value_t *value) {
  struct cell *cell = table_find(table, key);
  *value = VALUE_NIL;
  if (!cell && is_all) return 0;
  if (!cell && !(cell = table_add(tx, table, key, false))) return TRAM_ENOMEM;
  return tx_read(tx, cell, value) ? 0 : TRAM_EUNWIND;
}

/* If it commits, it takes over the caller's reference to `value`. Nil removes the key. */
INTERNAL int table_set(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                       value_t value);

INLINE bool table_has_had_metatable(tram_table *table) {
  return unlikely(atomic_load(&table->has_had_metatable));
}

/* These two are like table_get and table_set. */
INLINE int table_get_metatable(tram_tx *tx, tram_table *table, value_t *metatable) {
  return tx_read(tx, &table->metatable, metatable) ? 0 : TRAM_EUNWIND;
}

INTERNAL int table_set_metatable(tram_tx *tx, tram_table *table, value_t metatable);

INTERNAL int table_index_absent(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                                value_t *value, bool *is_metatable);

/* table_get; but if the key is absent and there is a metatable, it gives that, and sets the flag.
 */
INLINE int table_index(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                       value_t *value, bool *is_metatable) {
  int result = table_get(tx, table, key, is_all, value);
  if (likely(*value != VALUE_NIL) || result || (is_all && !table_has_had_metatable(table)))
    return result;
  return table_index_absent(tx, table, key, is_all, value, is_metatable);
}

INTERNAL int table_count(tram_tx *tx, tram_table *table, uint64_t *count);

/* A border, as Lua's # gives it. */
INTERNAL int table_border(tram_tx *tx, tram_table *table, int64_t *border);

/* A walk over the pairs, in no order, within one attempt. */
struct table_walk {
  tram_table *table;
  struct slots *slots;
  size_t place, slot; /* the next in the shape, and in the directory */
  uint64_t left;
  value_t key, value; /* borrowed */
};

INTERNAL int table_walk_begin(tram_tx *tx, tram_table *table, struct table_walk *walk);

/* TRAM_ECLOSED after the last. The attempt must not change the table meanwhile. */
INTERNAL int table_walk_next(tram_tx *tx, struct table_walk *walk);

#endif
