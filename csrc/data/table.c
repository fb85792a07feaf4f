#include "table.h"

static tram_table *table_of(struct shared *shared) { return (tram_table *)object_of(shared); }

static void table_destroy(struct shared *shared) {
  cycles_forget(object_of(shared));
  directory_destroy(&table_of(shared)->directory);
  free(shared);
}

static bool table_observe(tram_tx *tx, struct shared *shared) {
  struct table_walk walk;
  int result = table_walk_begin(tx, table_of(shared), &walk);
  while (result == 0) result = table_walk_next(tx, &walk);
  return result == TRAM_ECLOSED;
}

static void table_traverse(struct shared *shared, struct visitor *visitor) {
  struct slots *slots = atomic_load(&table_of(shared)->directory.slots);
  struct table_entry *entry;
  FOR_EACH_ENTRY(entry, slots) {
    visit_cell(visitor, &entry->cell);
    if (!value_is_counted(entry->key)) continue;
    /* An object may weigh any amount, so one that was a key does not wait for enough churn. */
    if (visitor->tidies && value_is_object(entry->key) && cell_private(&entry->cell) == VALUE_NIL)
      directory_start_sweep(visitor->tidies, &table_of(shared)->directory);
    visitor->visit(visitor, entry->key);
    if (visitor->clears) entry->key = VALUE_NIL;
  }
}

INTERNAL_DEFINE const struct shared_type table_type = {"table", table_destroy, table_observe,
                                                       table_traverse};

tram_table *table_new(void) {
  tram_table *table = object_new(&table_type, sizeof *table);
  if (!table || directory_init(&table->directory, &table->object)) return table;
  object_abandon(&table->object);
  return NULL;
}

static struct table_entry *table_find_or_add(tram_tx *tx, tram_table *table, const struct key *key,
                                             bool is_filling) {
  uint32_t hash = directory_hash(&table->directory, key);
  struct table_entry *entry = directory_find(&table->directory, key, hash);
  return entry ? entry : directory_insert(tx, &table->directory, key, hash, is_filling);
}

bool table_fill(tram_tx *tx, tram_table *table, const struct key *key, value_t value) {
  struct table_entry *entry = table_find_or_add(tx, table, key, true);
  if (!entry) {
    value_release(value);
    return false;
  }
  atomic_store_explicit(&entry->cell.value, value, memory_order_release);
  atomic_store_explicit(&table->count.value, cell_private(&table->count) + 1, memory_order_relaxed);
  growth_add(tx, value_weight(value));
  cycles_note(tx, &table->object, value);
  return true;
}

int table_set(tram_tx *tx, tram_table *table, const struct key *key, value_t value) {
  struct table_entry *entry = table_find_or_add(tx, table, key, false);
  if (!entry) return TRAM_ENOMEM;
  cycles_note(tx, &table->object, value);
  /* Unlike a var's, the old value is a reason to wake: the count that the attempt saw rests on it.
   */
  value_t old;
  if (!tx_read(tx, &entry->cell, &old) || !cell_replace(tx, &entry->cell, old, value))
    return TRAM_EUNWIND;
  if ((old == VALUE_NIL) == (value == VALUE_NIL)) return 0;
  if (value == VALUE_NIL) directory_churn(tx, &table->directory, entry->key, true);
  return tx_add(tx, &table->count, value == VALUE_NIL ? UINT64_MAX : 1) ? 0 : TRAM_EUNWIND;
}

int table_count(tram_tx *tx, tram_table *table, uint64_t *count) {
  return tx_read_sum(tx, &table->count, count) ? 0 : TRAM_EUNWIND;
}

/* ---- The border ---- */

/* Between `present`, which is 0 or a key of the table, and `absent`, which is not; 0 if unknown. */
struct bracket {
  int64_t present, absent;
};

static int table_narrow(tram_tx *tx, tram_table *table, struct bracket *bracket, int64_t index) {
  struct key key;
  value_t value;
  key_set_integer(&key, index);
  int result = table_get(tx, table, &key, false, &value);
  *(value == VALUE_NIL ? &bracket->absent : &bracket->present) = index;
  return result;
}

/* It gallops away from where the border last was, and then bisects. */
int table_border(tram_tx *tx, tram_table *table, int64_t *border) {
  int64_t hint = atomic_load_explicit(&table->border_hint, memory_order_relaxed);
  struct bracket bracket = {0, 0};
  int result = hint ? table_narrow(tx, table, &bracket, hint) : 0;
  for (uint64_t step = 1;
       result == 0 && bracket.present < INT64_MAX && bracket.absent != bracket.present + 1;
       step *= 2) {
    uint64_t gap = (uint64_t)((bracket.absent ? bracket.absent : INT64_MAX) - bracket.present);
    int64_t half = (int64_t)((gap + 1) / 2),
            stride = step && step < (uint64_t)half ? (int64_t)step : half;
    bool downwards = hint && bracket.present < hint;
    result = table_narrow(tx, table, &bracket,
                          downwards ? bracket.absent - stride : bracket.present + stride);
  }
  if (result == 0 && bracket.present != hint)
    atomic_store_explicit(&table->border_hint, bracket.present, memory_order_relaxed);
  *border = bracket.present;
  return result;
}

/* ---- Walking ---- */

int table_walk_begin(tram_tx *tx, tram_table *table, struct table_walk *walk) {
  *walk = (struct table_walk){0};
  int result = table_count(tx, table, &walk->left);
  walk->slots = atomic_load(&table->directory.slots); /* which has every key that was counted */
  return result;
}

int table_walk_next(tram_tx *tx, struct table_walk *walk) {
  while (walk->left && walk->slot <= walk->slots->mask) {
    struct table_entry *entry = atomic_load(&walk->slots->at[walk->slot++]);
    if (!entry) continue;
    size_t mark = tx_read_mark(tx);
    if (!tx_read(tx, &entry->cell, &walk->value)) return TRAM_EUNWIND;
    if (walk->value != VALUE_NIL) {
      walk->key = entry->key;
      walk->left--;
      return 0;
    }
    /* It cannot be filled unless the count changes, or a key that the walk does read is removed. */
    tx_forget_reads(tx, mark);
  }
  if (!walk->left) return TRAM_ECLOSED;
  /* A key was exchanged for one that the walk could not see, with the same count. */
  attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
  return TRAM_EUNWIND;
}
