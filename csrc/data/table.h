/* A shared table: a directory of cells, and a count of those that are not nil.
 *
 * Inserts and removals add to the count without reading it, so they do not conflict over it.
 * Whoever asks about the table as a whole does read it, and so meets every key that comes or goes.
 *
 * The functions that return an int are operations in the sense of sync/timeout.h. */
#ifndef TRAM_DATA_TABLE_H
#define TRAM_DATA_TABLE_H

#include "directory.h"
#include "var.h"

struct tram_table {
  struct object object;
  struct directory directory;
  _Atomic int64_t border_hint;
  struct cell count;
};

INTERNAL_EXTERN const struct shared_type table_type;

/* NULL if out of memory. */
INTERNAL tram_table *table_new(void);

/* For a table that no other thread can reach yet, and a key that it does not have. Takes over the
 * reference to `value`, even if it is out of memory and returns false. */
INTERNAL bool table_fill(tram_tx *tx, tram_table *table, const struct key *key, value_t value);

/* The value is borrowed until the attempt ends. `is_all` says that the transaction does nothing
 * else, so that an absent key needs no cell. */
INLINE int table_get(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                     value_t *value) {
  uint32_t hash = directory_hash(&table->directory, key);
  struct table_entry *entry = directory_find(&table->directory, key, hash);
  *value = VALUE_NIL;
  if (!entry && is_all) return 0;
  if (!entry && !(entry = directory_insert(tx, &table->directory, key, hash, false)))
    return TRAM_ENOMEM;
  return tx_read(tx, &entry->cell, value) ? 0 : TRAM_EUNWIND;
}

/* If it commits, it takes over the caller's reference to `value`. Nil removes the key. */
INTERNAL int table_set(tram_tx *tx, tram_table *table, const struct key *key, value_t value);

INTERNAL int table_count(tram_tx *tx, tram_table *table, uint64_t *count);

/* A border, as Lua's # gives it. */
INTERNAL int table_border(tram_tx *tx, tram_table *table, int64_t *border);

/* A walk over the pairs, in no order, within one attempt. */
struct table_walk {
  struct slots *slots;
  size_t slot;
  uint64_t left;
  value_t key, value; /* borrowed */
};

INTERNAL int table_walk_begin(tram_tx *tx, tram_table *table, struct table_walk *walk);

/* TRAM_ECLOSED after the last. The attempt must not change the table meanwhile. */
INTERNAL int table_walk_next(tram_tx *tx, struct table_walk *walk);

#endif
