/* A shared variable: one cell that holds a value. */
#ifndef TRAM_DATA_VAR_H
#define TRAM_DATA_VAR_H

#include "cycles.h"

struct var {
  struct object object;
  struct cell cell;
};

INTERNAL_EXTERN const struct shared_type var_type;

/* Takes over the reference to `initial`, even if it is out of memory and returns NULL. */
INTERNAL struct var *var_new(tram_tx *tx, value_t initial);

INLINE bool tx_retire_value(tram_tx *tx, value_t value) {
  return !value_is_counted(value) || tx_retire_shared(tx, value_shared(value));
}

/* Hands the attempt a new value, which may be VALUE_NO_MEMORY, that it is about to store. */
INLINE bool tx_adopt_value(tram_tx *tx, value_t value) {
  if (unlikely(value == VALUE_NO_MEMORY)) return tx_fail(tx, TRAM_ENOMEM);
  return !value_is_counted(value) || tx_adopt(tx, shared_release, value_shared(value));
}

/* The value is borrowed until the attempt ends. */
INLINE bool var_get(tram_tx *tx, struct var *var, value_t *value) {
  return tx_read(tx, &var->cell, value);
}

INTERNAL bool cell_replace_with_counted(tram_tx *tx, struct cell *cell, value_t old, value_t value);

/* Replaces `old`, which the attempt just read from the cell. If the write commits, it takes over
 * the caller's reference to `value`. */
INLINE bool cell_replace(tram_tx *tx, struct cell *cell, value_t old, value_t value) {
  if (value_is_counted(value)) return cell_replace_with_counted(tx, cell, old, value);
  return tx_retire_value(tx, old) && tx_write(tx, cell, value);
}

INLINE bool var_set(tram_tx *tx, struct var *var, value_t value) {
  cycles_note(tx, &var->object, value);
  /* The old value is read only to release it, so a change to it is no reason to wake. */
  size_t mark = tx_read_mark(tx);
  value_t old;
  if (!var_get(tx, var, &old)) return false;
  tx_set_read_role(tx, mark, READ_IGNORED);
  return cell_replace(tx, &var->cell, old, value);
}

#endif
