/* A frozen table: a shape, and a value for each of its keys.
 *
 * Nothing changes once another thread can reach it, so whoever has a reference reads it with no
 * transaction. Only the cycle collector may look while it is being filled. */
#ifndef TRAM_DATA_FROZEN_H
#define TRAM_DATA_FROZEN_H

#include "cycles.h"
#include "shape.h"

struct frozen {
  struct object object;
  struct shape *shape;       /* counted, as the rest are */
  _Atomic value_t metatable; /* as in table.h */
  _Atomic value_t values[];
};

INTERNAL_EXTERN const struct shared_type frozen_type;

/* One whose values are nil, for the caller to fill in. It takes over the reference to `shape`,
 * unless it is out of memory and returns NULL. */
INTERNAL struct frozen *frozen_new(struct shape *shape);

/* These borrow from the table. */

INLINE value_t frozen_at(struct frozen *frozen, size_t place) {
  return atomic_load_explicit(&frozen->values[place], memory_order_relaxed);
}

INLINE value_t frozen_get(struct frozen *frozen, const struct key *key) {
  size_t place;
  return shape_find(frozen->shape, key, &place) ? frozen_at(frozen, place) : VALUE_NIL;
}

INLINE value_t frozen_metatable(struct frozen *frozen) {
  return atomic_load_explicit(&frozen->metatable, memory_order_relaxed);
}

#endif
