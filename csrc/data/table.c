#include "table.h"

static tram_table *table_of(struct shared *shared) { return (tram_table *)object_of(shared); }

static size_t table_cell_count(const tram_table *table) {
  return table->shape ? shape_size(table->shape) : 0;
}

static void table_destroy(struct shared *shared) {
  tram_table *table = table_of(shared);
  cycles_forget(&table->object);
  for (size_t i = 0; i < table_cell_count(table); i++)
    value_release(cell_private(&table->cells[i]));
  value_release(cell_private(&table->metatable));
  if (table->shape) shared_release(table->shape);
  struct directory *directory = table_directory(table);
  if (directory) directory_free(directory);
  free(table);
}

static bool table_observe(tram_tx *tx, struct shared *shared) {
  struct table_walk walk;
  int result = table_walk_begin(tx, table_of(shared), &walk);
  while (result == 0) result = table_walk_next(tx, &walk);
  return result == TRAM_ECLOSED && tx_observe(tx, &table_of(shared)->metatable);
}

static void table_traverse(struct shared *shared, struct visitor *visitor) {
  tram_table *table = table_of(shared);
  visit_cell(visitor, &table->metatable);
  for (size_t i = 0; i < table_cell_count(table); i++) visit_cell(visitor, &table->cells[i]);
  struct directory *directory = table_directory(table);
  if (!directory) return;
  struct slots *slots = atomic_load(&directory->slots);
  struct table_entry *entry;
  FOR_EACH_ENTRY(entry, slots) {
    visit_cell(visitor, &entry->cell);
    if (!value_is_counted(entry->key)) continue;
    /* An object may weigh any amount, so one that was a key does not wait for enough churn. */
    if (visitor->tidies && value_is_object(entry->key) && cell_private(&entry->cell) == VALUE_NIL)
      directory_start_sweep(visitor->tidies, directory);
    visitor->visit(visitor, entry->key);
    if (visitor->clears) entry->key = VALUE_NIL;
  }
}

INTERNAL_DEFINE const struct shared_type table_type = {"table", table_destroy, table_observe,
                                                       table_traverse};

tram_table *table_new_shaped(struct shape *shape, size_t count) {
  size_t cells = shape ? count : 0, size = sizeof(tram_table) + cells * sizeof(struct cell);
  tram_table *table = malloc(size);
  if (!table) return NULL;
  struct directory *directory = NULL;
  if (count > cells) {
    if (!(directory = directory_new(&table->object, count))) {
      free(table);
      return NULL;
    }
    /* Filling is no attempt, so a sweep could drop an entry under it. */
    atomic_init(&directory->is_sweeping, true);
  }
  object_init(&table->object, &table_type, size + (count - cells) * ENTRY_WEIGHT);
  table->shape = shape;
  atomic_init(&table->directory, directory);
  atomic_init(&table->has_had_metatable, false);
  cell_init(&table->count, count);
  cell_init(&table->metatable, VALUE_NIL);
  for (size_t i = 0; i < cells; i++) cell_init(&table->cells[i], VALUE_NIL);
  return table;
}

tram_table *table_new(void) { return table_new_shaped(NULL, 0); }

NOINLINE struct cell *table_add(tram_tx *tx, tram_table *table, const struct key *key,
                                bool is_filling) {
  struct directory *directory = table_directory(table);
  if (!directory) {
    struct directory *fresh = directory_new(&table->object, 0);
    if (!fresh) return NULL;
    growth_add(tx, sizeof *fresh);
    if (atomic_compare_exchange_strong(&table->directory, &directory, fresh))
      directory = fresh;
    else
      directory_free(fresh);
  }
  struct table_entry *entry =
      directory_insert(tx, directory, key, directory_hash(directory, key), is_filling);
  return entry ? &entry->cell : NULL;
}

int table_set(tram_tx *tx, tram_table *table, const struct key *key, bool is_all, value_t value) {
  struct cell *cell = table_find(table, key);
  if (!cell && !(cell = table_add(tx, table, key, is_all && value != VALUE_NIL)))
    return TRAM_ENOMEM;
  cycles_note(tx, &table->object, value);
  /* Unlike a var's, the old value is a reason to wake: the count that the attempt saw rests on it.
   */
  value_t old;
  if (!tx_read(tx, cell, &old) || !cell_replace(tx, cell, old, value)) return TRAM_EUNWIND;
  if ((old == VALUE_NIL) == (value == VALUE_NIL)) return 0;
  bool is_entry =
      (uintptr_t)cell - (uintptr_t)table->cells >= table_cell_count(table) * sizeof *cell;
  if (value == VALUE_NIL && is_entry)
    directory_churn(tx, table_directory(table), CONTAINER_OF(cell, struct table_entry, cell)->key,
                    true);
  return tx_add(tx, &table->count, value == VALUE_NIL ? UINT64_MAX : 1) ? 0 : TRAM_EUNWIND;
}

/* A read that is all of its transaction may have had no cell to read, so it looks again, to see the
 * key and the metatable at one moment. */
NOINLINE int table_index_absent(tram_tx *tx, tram_table *table, const struct key *key, bool is_all,
                                value_t *value, bool *is_metatable) {
  value_t metatable;
  int result = table_get_metatable(tx, table, &metatable);
  if (result == 0 && is_all) result = table_get(tx, table, key, true, value);
  *is_metatable = result == 0 && *value == VALUE_NIL && metatable != VALUE_NIL;
  if (*is_metatable) *value = metatable;
  return result;
}

int table_set_metatable(tram_tx *tx, tram_table *table, value_t metatable) {
  if (metatable != VALUE_NIL) atomic_store(&table->has_had_metatable, true);
  cycles_note(tx, &table->object, metatable);
  value_t old;
  return tx_read(tx, &table->metatable, &old) && cell_replace(tx, &table->metatable, old, metatable)
             ? 0
             : TRAM_EUNWIND;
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
  struct directory *directory = table_directory(table);
  int64_t hint =
      directory ? atomic_load_explicit(&directory->border_hint, memory_order_relaxed) : 0;
  if (!hint && table->shape) hint = table->shape->list_size;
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
  if (result == 0 && bracket.present != hint && (directory = table_directory(table)))
    atomic_store_explicit(&directory->border_hint, bracket.present, memory_order_relaxed);
  *border = bracket.present;
  return result;
}

/* ---- Walking ---- */

int table_walk_begin(tram_tx *tx, tram_table *table, struct table_walk *walk) {
  *walk = (struct table_walk){.table = table};
  int result = table_count(tx, table, &walk->left);
  struct directory *directory = table_directory(table);
  if (directory) walk->slots = atomic_load(&directory->slots); /* with every key that was counted */
  return result;
}

/* The next cell, whose key it notes; or NULL. */
static struct cell *table_walk_step(struct table_walk *walk) {
  if (walk->place < table_cell_count(walk->table)) {
    walk->key = shape_key(walk->table->shape, walk->place);
    return &walk->table->cells[walk->place++];
  }
  while (walk->slots && walk->slot <= walk->slots->mask) {
    struct table_entry *entry = slot_entry(atomic_load(&walk->slots->at[walk->slot++]));
    if (!entry) continue;
    walk->key = entry->key;
    return &entry->cell;
  }
  return NULL;
}

int table_walk_next(tram_tx *tx, struct table_walk *walk) {
  for (struct cell *cell; walk->left && (cell = table_walk_step(walk));) {
    size_t mark = tx_read_mark(tx);
    if (!tx_read(tx, cell, &walk->value)) return TRAM_EUNWIND;
    if (walk->value != VALUE_NIL) {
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
