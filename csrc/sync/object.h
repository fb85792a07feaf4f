/* What Tram's own objects have in common: a latch, by which a deferred call keeps others out. */
#ifndef TRAM_SYNC_OBJECT_H
#define TRAM_SYNC_OBJECT_H

#include "latch.h"

/* The first member of every object. */
struct object {
  struct shared shared;
  struct cell latch;
  /* For data/cycles.c. */
  _Atomic bool is_tracked;
  bool is_candidate;
  uint32_t inner; /* if it wraps round, the object seems to be held from outside */
  struct link among_tracked;
};

INLINE struct object *object_of(struct shared *shared) {
  return CONTAINER_OF(shared, struct object, shared);
}

INLINE void object_init(struct object *object, const struct shared_type *type, size_t weight) {
  shared_init(&object->shared, type, weight);
  cell_init(&object->latch, LATCH_FREE);
  atomic_init(&object->is_tracked, false);
  object->is_candidate = false;
  object->inner = 0;
}

/* An object of `size` bytes, zero but for its header; or NULL. */
INLINE void *object_new(const struct shared_type *type, size_t size) {
  struct object *object = calloc(1, size);
  if (object) object_init(object, type, size);
  return object;
}

/* A `destroy` for objects that hold nothing. */
INTERNAL void object_free(struct shared *shared);

/* Frees one that could not be finished. */
INLINE void object_abandon(struct object *object) {
  static const struct shared_type unfinished = {.name = "object", .destroy = object_free};
  object->shared.type = &unfinished;
  shared_release(object);
}

INLINE struct latch object_latch(struct object *object) {
  return (struct latch){&object->latch.orec, &object->latch.value, &object->shared};
}

/* A free latch costs one read of a line that nobody writes, and locking it later wakes no sleeper
 * by itself. */
INLINE bool object_read_latch(tram_tx *tx, struct object *object, uint64_t *word) {
  size_t mark = tx_read_mark(tx);
  if (unlikely(!tx_read(tx, &object->latch, word))) return false;
  if (likely(tx_read_mark(tx) > mark)) {
    struct read_entry *read = &tx->attempt.reads.items[mark];
    read->is_latch = true;
    if (likely(*word == LATCH_FREE)) read->role = READ_IGNORED;
  }
  return true;
}

/* Every operation on an object starts with this: 0, NOT_READY or TRAM_EUNWIND. */
INLINE int object_subscribe(tram_tx *tx, struct object *object) {
  size_t mark = tx_read_mark(tx);
  uint64_t word;
  if (unlikely(!object_read_latch(tx, object, &word))) return TRAM_EUNWIND;
  if (likely(word == LATCH_FREE)) return 0;
  if (latch_is_own(tx, word) && !latch_is_barred(tx, object_latch(object))) return 0;
  return latch_not_ready(tx, mark, object_latch(object));
}

/* Reads a cell for nothing but to have it in the read log. */
INLINE bool tx_observe(tram_tx *tx, struct cell *cell) {
  uint64_t value;
  return tx_read(tx, cell, &value);
}

#endif
