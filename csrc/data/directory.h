/* The keys of a shared table: a map from each key to a cell, which is not transactional at all.
 *
 * A key that a transaction asks about gets a cell, nil if it is absent. The transaction reads and
 * writes only that, so different keys never conflict, whatever the map does meanwhile, and one can
 * sleep on an absent key. This is the transactional predication of Bronson and others.
 *
 * Look-ups take no lock. Cells that are nil are swept away in steps, each after the attempts that
 * saw the one before have ended: mark them; drop those that no look-up has unmarked and nobody
 * watches; free those. So no attempt ever holds a cell that has been dropped. */
#ifndef TRAM_DATA_DIRECTORY_H
#define TRAM_DATA_DIRECTORY_H

#include "../os/hash.h"
#include "cycles.h"

/* A key that may not have been boxed: `word`, unless there are `bytes`. */
struct key {
  value_t word;
  enum value_kind kind;
  const void *bytes;
  size_t size;
  union {
    int64_t integer;
    double number;
    void *pointer;
  } room; /* which `bytes` may point to, so a key is not to be copied */
};

INTERNAL void key_set_float(struct key *key, double number); /* not NaN; 1.0 is the key 1 */

INLINE void key_set_word(struct key *key, value_t word) {
  key->word = word;
  key->bytes = NULL;
}

INLINE void key_set_bytes(struct key *key, enum value_kind kind, const void *bytes, size_t size) {
  key->kind = kind;
  key->bytes = bytes;
  key->size = size;
}

INLINE void key_set_integer(struct key *key, int64_t number) {
  if (likely(value_fits_integer(number))) return key_set_word(key, value_of_integer(number));
  key->room.integer = number;
  key_set_bytes(key, KIND_INTEGER, &key->room, sizeof number);
}

INLINE void key_set_string(struct key *key, const char *bytes, size_t size) {
  if (size <= SHORT_STRING_MAX) return key_set_word(key, value_of_string(bytes, size));
  key_set_bytes(key, KIND_STRING, bytes, size);
}

INLINE void key_set_pointer(struct key *key, void *pointer) {
  key->room.pointer = pointer;
  key_set_bytes(key, KIND_POINTER, &key->room, sizeof pointer);
}

enum entry_state { ENTRY_IN_USE, ENTRY_MARKED, ENTRY_DROPPED };

struct table_entry {
  struct cell cell;
  value_t key; /* counted */
  uint32_t hash;
  _Atomic uint32_t state;
};

/* Open addressing, at most half full. A slot never changes once it is set. */
struct slots {
  size_t mask;
  _Atomic(struct table_entry *) at[];
};

/* Runs the statement that follows for each entry. */
#define FOR_EACH_ENTRY(entry, slots)                                                               \
  for (size_t slot = 0; slot <= (slots)->mask; slot++)                                             \
    if (((entry) = atomic_load(&(slots)->at[slot])))

struct directory {
  _Atomic(struct slots *) slots;
  uint64_t seed;
  struct object *owner;
  pthread_mutex_t mutex; /* for all changes to the slots */
  size_t entries;
  _Atomic size_t churn;     /* entries made or emptied since the last marking */
  _Atomic bool is_sweeping; /* the sweep has a reference to the owner */
  struct slots *swept;      /* which has the entries that were dropped */
};

/* False if out of memory. */
INTERNAL bool directory_init(struct directory *directory, struct object *owner);
INTERNAL void directory_destroy(struct directory *directory);

INLINE uint32_t directory_hash(const struct directory *directory, const struct key *key) {
  return (uint32_t)(key->bytes ? hash_bytes(directory->seed, key->bytes, key->size)
                               : hash_word(directory->seed, key->word));
}

INLINE bool entry_has_key(const struct table_entry *entry, const struct key *key) {
  if (!key->bytes) return entry->key == key->word;
  struct box *box = value_box(entry->key);
  return value_is_box(entry->key) && box->kind == key->kind && box->size == key->size &&
         memcmp(box_bytes(box), key->bytes, key->size) == 0;
}

/* In an attempt: the key's entry, which stays good until that ends; or NULL if it has none. */
INLINE struct table_entry *directory_find(struct directory *directory, const struct key *key,
                                          uint32_t hash) {
  struct slots *slots = atomic_load(&directory->slots);
  for (size_t i = hash;; i++) {
    struct table_entry *entry = atomic_load(&slots->at[i & slots->mask]);
    if (!entry) return NULL;
    if (entry->hash != hash || !entry_has_key(entry, key)) continue;
    uint32_t state = atomic_load(&entry->state);
    if (unlikely(state == ENTRY_MARKED))
      atomic_compare_exchange_strong(&entry->state, &state, ENTRY_IN_USE);
    return state == ENTRY_DROPPED ? NULL : entry;
  }
}

/* The same, but makes one if need be. NULL if out of memory. */
INTERNAL struct table_entry *directory_insert(tram_tx *tx, struct directory *directory,
                                              const struct key *key, uint32_t hash,
                                              bool is_filling);

/* Notes that the entry for `key` is new, or is being emptied. */
INTERNAL void directory_churn(tram_tx *tx, struct directory *directory, value_t key,
                              bool is_removal);

/* Unless one is under way. */
INTERNAL void directory_start_sweep(tram_tx *tx, struct directory *directory);

#endif
