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

#include "cycles.h"
#include "key.h"

enum { ENTRY_WEIGHT = 80 }; /* about how many bytes an entry takes, with its slots */

enum entry_state { ENTRY_IN_USE, ENTRY_MARKED, ENTRY_DROPPED };

struct table_entry {
  struct cell cell;
  value_t key; /* counted */
  uint32_t hash;
  _Atomic uint32_t state;
};

/* Open addressing, at most half full. A slot never changes once it is set. It has an entry's
 * address and, in the low bits, a little of its hash, which spares most probes a visit to it. */
struct slots {
  size_t mask;
  _Atomic uintptr_t at[];
};

enum { SLOT_TAG_MASK = 7 };

INLINE uintptr_t slot_tag(uint32_t hash) { return hash >> 29; }

INLINE struct table_entry *slot_entry(uintptr_t slot) {
  return (struct table_entry *)(slot & ~(uintptr_t)SLOT_TAG_MASK);
}

/* Runs the statement that follows for each entry. */
#define FOR_EACH_ENTRY(entry, slots)                                                               \
  for (size_t slot = 0; slot <= (slots)->mask; slot++)                                             \
    if (((entry) = slot_entry(atomic_load(&(slots)->at[slot]))))

struct directory {
  _Atomic(struct slots *) slots;
  uint64_t seed;
  struct object *owner;
  pthread_mutex_t mutex; /* for all changes to the slots */
  size_t entries;
  _Atomic size_t churn;        /* entries made or emptied since the last marking */
  _Atomic bool is_sweeping;    /* the sweep has a reference to the owner */
  struct slots *swept;         /* which has the entries that were dropped */
  _Atomic int64_t border_hint; /* for table.c: a table with no directory needs none */
};

/* With room for that many; NULL if out of memory. */
INTERNAL struct directory *directory_new(struct object *owner, size_t entries);
INTERNAL void directory_free(struct directory *directory);

/* Integers that are neighbours get slots that are, in runs, so that filling, growing or freeing a
 * long list misses the cache once for a run and not for each key. A probe's stride, which is odd,
 * takes it out of a run at once. */
enum { DIRECTORY_RUN = 64, DIRECTORY_STRIDE = 0x1e3779b5 };

INLINE uint32_t directory_hash(const struct directory *directory, const struct key *key) {
  if (!value_is_small_integer(key->word)) return (uint32_t)key_hash(key, directory->seed);
  uint64_t number = key->word / 2;
  return (uint32_t)(hash_word(directory->seed, number / DIRECTORY_RUN) + number % DIRECTORY_RUN);
}

/* In an attempt: the key's entry, which stays good until that ends; or NULL if it has none. */
INLINE struct table_entry *directory_find(struct directory *directory, const struct key *key,
                                          uint32_t hash) {
  struct slots *slots = atomic_load(&directory->slots);
  for (size_t i = hash;; i += DIRECTORY_STRIDE) {
    uintptr_t slot = atomic_load(&slots->at[i & slots->mask]);
    if (!slot) return NULL;
    struct table_entry *entry = slot_entry(slot);
    if ((slot & SLOT_TAG_MASK) != slot_tag(hash) || entry->hash != hash || !key_is(key, entry->key))
      continue;
    uint32_t state = atomic_load(&entry->state);
    if (unlikely(state == ENTRY_MARKED))
      atomic_compare_exchange_strong(&entry->state, &state, ENTRY_IN_USE);
    return state == ENTRY_DROPPED ? NULL : entry;
  }
}

/* The same, but makes one if need be. NULL if out of memory. `is_filling` says that the entry is
 * about to get a value for certain, so that it does not bring a sweep nearer. */
INTERNAL struct table_entry *directory_insert(tram_tx *tx, struct directory *directory,
                                              const struct key *key, uint32_t hash,
                                              bool is_filling);

/* Notes that the entry for `key` is new, or is being emptied. */
INTERNAL void directory_churn(tram_tx *tx, struct directory *directory, value_t key,
                              bool is_removal);

/* Unless one is under way. */
INTERNAL void directory_start_sweep(tram_tx *tx, struct directory *directory);

#endif
