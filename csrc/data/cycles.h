/* Frees objects that only refer to each other, which counting never would.
 *
 * An object is tracked from when it is first given a value that refers to an object; no other can
 * be in a cycle. A collection counts the references that tracked objects hold to each other. One
 * that has more references than that is held from outside, by a handle, a thread or the limbo, and
 * keeps alive all that it reaches. The rest are garbage.
 *
 * Meanwhile writers are held off, so the graph stands still, and so is the limbo, so no reference
 * that a reader might be following goes away. Counts can then only grow, which errs on the safe
 * side. */
#ifndef TRAM_DATA_CYCLES_H
#define TRAM_DATA_CYCLES_H

#include "../sync/object.h"
#include "growth.h"
#include "value.h"

/* What a type's `traverse` calls for each place that holds a reference. */
struct visitor {
  void (*visit)(struct visitor *self, value_t value);
  bool clears; /* each reference is the visitor's now, so the place must be set to nil */
  tram_tx
      *tidies;  /* if set, the object may use it to begin letting go of what it no longer needs */
  size_t cells; /* how many it has looked at */
};

/* A `visit` for a visitor that clears. */
INTERNAL void visit_release(struct visitor *visitor, value_t value);

INLINE void visit_cell(struct visitor *visitor, struct cell *cell) {
  visitor->cells++;
  value_t value = cell_committed(cell);
  if (!value_is_counted(value)) return;
  visitor->visit(visitor, value);
  if (visitor->clears) cell_init(cell, VALUE_NIL);
}

INTERNAL void cycles_note_counted(tram_tx *tx, struct object *holder, value_t value);

/* Call when `holder` is, or may be about to be, given `value`. In time this has `tx` run a
 * collection, at the end of a transaction. */
INLINE void cycles_note(tram_tx *tx, struct object *holder, value_t value) {
  if (value_is_counted(value)) cycles_note_counted(tx, holder, value);
}

/* Notes that objects have grown by so many units, since any of that may hang from a cycle. Outside
 * a transaction, it runs a collection that is due: a program may make cycles and never run one. */
INTERNAL void cycles_note_growth(tram_tx *tx, size_t units);

/* The first thing that a type with a `traverse` does in its `destroy`. */
INTERNAL void cycles_forget(struct object *object);

/* Outside any transaction of the thread. */
INTERNAL void cycles_collect(tram_tx *tx);

#endif
