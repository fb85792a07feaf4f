#include "directory.h"

enum {
  DIRECTORY_LEAST_SLOTS = 8,
  DIRECTORY_SMALL = 256,
  DIRECTORY_LEAST_CHURN = 32,
  KEY_BYTES_PER_CHURN = 512
};

/* At most a third full with that many. */
static struct slots *slots_new(size_t entries) {
  size_t size = DIRECTORY_LEAST_SLOTS;
  while (size / 3 < entries) size *= 2;
  struct slots *slots = calloc(1, sizeof *slots + size * sizeof *slots->at);
  if (slots) slots->mask = size - 1;
  return slots;
}

static void slots_add(struct slots *slots, struct table_entry *entry) {
  size_t i = entry->hash;
  while (atomic_load_explicit(&slots->at[i & slots->mask], memory_order_relaxed))
    i += DIRECTORY_STRIDE;
  atomic_store_explicit(&slots->at[i & slots->mask], (uintptr_t)entry | slot_tag(entry->hash),
                        memory_order_release);
}

static void entry_free(struct table_entry *entry) {
  value_release(entry->key);
  value_release(cell_private(&entry->cell));
  free(entry);
}

struct directory *directory_new(struct object *owner, size_t entries) {
  struct slots *slots = slots_new(entries - entries / 3);
  struct directory *directory = slots ? malloc(sizeof *directory) : NULL;
  if (!directory) {
    free(slots);
    return NULL;
  }
  *directory = (struct directory){.slots = slots, .seed = hash_new_seed(), .owner = owner};
  pthread_mutex_init(&directory->mutex, NULL);
  return directory;
}

void directory_free(struct directory *directory) {
  struct slots *slots = atomic_load(&directory->slots);
  struct table_entry *entry;
  FOR_EACH_ENTRY(entry, slots) entry_free(entry);
  free(slots);
  pthread_mutex_destroy(&directory->mutex);
  free(directory);
}

/* Moves the entries that were not dropped to `fresh`, and returns the old slots. */
static struct slots *directory_move_to(struct directory *directory, struct slots *fresh) {
  struct slots *old = atomic_load(&directory->slots);
  struct table_entry *entry;
  FOR_EACH_ENTRY(entry, old) {
    if (atomic_load_explicit(&entry->state, memory_order_relaxed) != ENTRY_DROPPED)
      slots_add(fresh, entry);
  }
  atomic_store(&directory->slots, fresh);
  atomic_store_explicit(&directory->owner->shared.weight, directory->entries * ENTRY_WEIGHT,
                        memory_order_relaxed);
  return old;
}

/* ---- Sweeping. Each step is run from a limbo. ---- */

static void directory_end_sweep(void *arg) {
  struct directory *directory = arg;
  if (directory->swept) {
    struct table_entry *entry;
    FOR_EACH_ENTRY(entry, directory->swept) {
      if (atomic_load(&entry->state) == ENTRY_DROPPED) entry_free(entry);
    }
    free(directory->swept);
    directory->swept = NULL;
  }
  atomic_store(&directory->is_sweeping, false);
  shared_release(directory->owner);
}

static bool entry_is_spare(struct table_entry *entry) {
  return atomic_load(&entry->state) == ENTRY_MARKED && cell_private(&entry->cell) == VALUE_NIL &&
         !watch_exists(&entry->cell.orec);
}

/* How many stay is known only once the others are dropped, which cannot be taken back by then. So
 * slots for all are made first, in case there is no memory for fewer. */
static void directory_drop_marked(void *arg) {
  struct directory *directory = arg;
  pthread_mutex_lock(&directory->mutex);
  struct slots *slots = atomic_load(&directory->slots);
  struct slots *ample = limbo_can_follow_up() ? slots_new(directory->entries) : NULL;
  if (ample) {
    struct table_entry *entry;
    FOR_EACH_ENTRY(entry, slots) {
      if (entry_is_spare(entry) &&
          atomic_compare_exchange_strong(&entry->state, &(uint32_t){ENTRY_MARKED}, ENTRY_DROPPED))
        directory->entries--;
    }
    struct slots *snug = slots_new(directory->entries);
    if (snug) free(ample);
    directory->swept = directory_move_to(directory, snug ? snug : ample);
  }
  pthread_mutex_unlock(&directory->mutex);
  if (ample)
    limbo_follow_up((struct garbage){directory_end_sweep, directory});
  else
    directory_end_sweep(directory);
}

static void directory_mark_empty(void *arg) {
  struct directory *directory = arg;
  struct table_entry *entry;
  size_t marked = 0;
  bool frees_object = false;
  pthread_mutex_lock(&directory->mutex);
  atomic_store(&directory->churn, 0);
  struct slots *slots = atomic_load(&directory->slots);
  FOR_EACH_ENTRY(entry, slots) {
    if (cell_private(&entry->cell) != VALUE_NIL) continue;
    atomic_store(&entry->state, ENTRY_MARKED);
    marked += 1 + value_weight(entry->key) / KEY_BYTES_PER_CHURN;
    frees_object |= value_is_object(entry->key);
  }
  bool is_worthwhile = frees_object || marked > directory->entries / 8;
  pthread_mutex_unlock(&directory->mutex);
  if (is_worthwhile && limbo_can_follow_up())
    limbo_follow_up((struct garbage){directory_drop_marked, directory});
  else
    directory_end_sweep(directory);
}

void directory_start_sweep(tram_tx *tx, struct directory *directory) {
  if (atomic_load(&directory->is_sweeping) || !limbo_reserve(&tx->limbo, 1) ||
      atomic_exchange(&directory->is_sweeping, true))
    return;
  if (shared_retain_if_alive(&directory->owner->shared))
    limbo_add(&tx->limbo, (struct garbage){directory_mark_empty, directory}, 0);
}

/* A sweep takes time in step with the slots, so one is due after that much churn. A small table
 * does not wait for that to let go of an object. */
void directory_churn(tram_tx *tx, struct directory *directory, value_t key, bool is_removal) {
  size_t amount = 1 + value_weight(key) / KEY_BYTES_PER_CHURN,
         slots = atomic_load(&directory->slots)->mask;
  size_t churn =
      atomic_fetch_add_explicit(&directory->churn, amount, memory_order_relaxed) + amount;
  bool drops_object = is_removal && slots < DIRECTORY_SMALL && value_is_object(key);
  if (churn <= DIRECTORY_LEAST_CHURN + slots / 8 && !drops_object) return;
  directory_start_sweep(tx, directory);
  /* Whoever began the sweep, it is this thread's flushes that have to see it through. */
  tx->limbo.weight += amount * 4 * GARBAGE_MIN_WEIGHT;
  tx->needs_cleanup = true;
}

/* ---- Inserting ---- */

static struct table_entry *entry_new(const struct key *key, uint32_t hash) {
  struct table_entry *entry = malloc(sizeof *entry);
  if (!entry) return NULL;
  value_t word = key_to_value(key);
  if (word == VALUE_NO_MEMORY) {
    free(entry);
    return NULL;
  }
  *entry = (struct table_entry){.key = word, .hash = hash};
  return entry;
}

static bool directory_make_room(tram_tx *tx, struct directory *directory) {
  size_t size = atomic_load(&directory->slots)->mask + 1;
  if (directory->entries < size / 2) return true;
  struct slots *fresh = limbo_reserve(&tx->limbo, 1) ? slots_new(directory->entries) : NULL;
  if (!fresh) return false;
  limbo_add(&tx->limbo, (struct garbage){free, directory_move_to(directory, fresh)},
            size * sizeof *fresh->at);
  tx->needs_cleanup = true;
  return true;
}

NOINLINE struct table_entry *directory_insert(tram_tx *tx, struct directory *directory,
                                              const struct key *key, uint32_t hash,
                                              bool is_filling) {
  pthread_mutex_lock(&directory->mutex);
  struct table_entry *entry = directory_find(directory, key, hash);
  bool is_new = !entry && directory_make_room(tx, directory) && (entry = entry_new(key, hash));
  if (is_new) {
    slots_add(atomic_load(&directory->slots), entry);
    directory->entries++;
  }
  pthread_mutex_unlock(&directory->mutex);
  if (is_new) {
    growth_add(tx, ENTRY_WEIGHT + value_weight(entry->key));
    cycles_note(tx, directory->owner, entry->key);
    if (!is_filling) directory_churn(tx, directory, entry->key, false);
  }
  return entry;
}
