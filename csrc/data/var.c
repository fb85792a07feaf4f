#include "var.h"

static void var_destroy(struct shared *shared) {
  struct var *var = (struct var *)object_of(shared);
  cycles_forget(&var->object);
  value_release(cell_private(&var->cell));
  free(var);
}

static bool var_observe(tram_tx *tx, struct shared *shared) {
  return tx_observe(tx, &((struct var *)object_of(shared))->cell);
}

static void var_traverse(struct shared *shared, struct visitor *visitor) {
  visit_cell(visitor, &((struct var *)object_of(shared))->cell);
}

INTERNAL_DEFINE const struct shared_type var_type = {"var", var_destroy, var_observe, var_traverse};

struct var *var_new(tram_tx *tx, value_t initial) {
  struct var *var = malloc(sizeof *var);
  if (!var) {
    value_release(initial);
    return NULL;
  }
  object_init(&var->object, &var_type, sizeof *var + value_weight(initial));
  cell_init(&var->cell, initial);
  cycles_note(tx, &var->object, initial);
  return var;
}

/* Sleepers compare words, so an equal value in another box must not take the committed one's place.
 * That one is loaded without the engine, which would give the attempt's own write; if it is newer
 * than the attempt's read of the cell, the attempt cannot commit anyway. */
NOINLINE bool cell_replace_with_counted(tram_tx *tx, struct cell *cell, value_t old,
                                        value_t value) {
  value_t committed = tx_has_written(tx, cell) ? cell_committed(cell) : old;
  if (committed != value && value_same(committed, value)) {
    value_retain(committed);
    if (!tx_adopt_value(tx, committed) || !tx_retire_value(tx, value)) return false;
    value = committed;
  }
  return tx_retire_value(tx, old) && tx_write(tx, cell, value);
}
