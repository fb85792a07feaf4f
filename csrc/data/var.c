#include "var.h"

#include "../sync/await.h"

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

/* It holds references to both. */
struct var_condition {
  struct var *var;
  enum relation relation;
  value_t bound;
};

static void var_condition_free(void *arg) {
  struct var_condition *condition = arg;
  shared_release(condition->var);
  value_release(condition->bound);
  free(condition);
}

/* Values that cannot be compared end the wait too, so that the waiter can say so. */
static bool var_condition_test(tram_tx *tx, void *arg) {
  const struct var_condition *condition = arg;
  value_t value;
  return var_get(tx, condition->var, &value) &&
         value_relates(value, condition->relation, condition->bound) != RELATION_FAILS;
}

int var_wait_until(tram_tx *tx, struct var *var, enum relation relation, value_t bound,
                   value_t *value) {
  size_t mark = tx_read_mark(tx);
  if (!var_get(tx, var, value)) return TRAM_EUNWIND;
  enum relation_outcome outcome = value_relates(*value, relation, bound);
  if (outcome != RELATION_FAILS) return outcome == RELATION_HOLDS ? 0 : TRAM_ETYPE;
  /* The committed value says nothing about the attempt's own, so that waits as a retry does. */
  if (tx_has_written(tx, &var->cell)) return NOT_READY;

  struct var_condition *condition = malloc(sizeof *condition);
  if (!condition) return TRAM_ENOMEM;
  *condition = (struct var_condition){var, relation, bound};
  shared_retain(&var->object.shared);
  value_retain(bound);
  bool running = tx_keep(tx, var_condition_free, condition) &&
                 await_add_predicate(tx, (struct predicate){var_condition_test, condition}, mark);
  return running ? NOT_READY : TRAM_EUNWIND;
}
