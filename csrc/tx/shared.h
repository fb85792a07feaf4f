/* Reference-counted things that threads share: objects such as queues, and boxed values.
 *
 * A running transaction borrows whatever it can reach, without counting. So a reference through
 * which a transaction may have reached something (one in a cell, or in a Lua handle) is given up
 * with tx_retire_shared or tx_reclaim, which wait for those transactions. shared_release is
 * for a reference that was only ever private, and for the ones that a dying object holds. */
#ifndef TRAM_TX_SHARED_H
#define TRAM_TX_SHARED_H

#include "../os/base.h"

struct shared;
struct tram_tx;
struct visitor;

struct shared_type {
  const char *name; /* as tram.type gives it; NULL for what is not an object, such as a box */
  void (*destroy)(struct shared *self); /* releases what it holds, and frees it */
  /* For an object: reads all that a change to it would write. False if the attempt has stopped. */
  bool (*observe)(struct tram_tx *tx, struct shared *self);
  /* For an object that holds values: see data/cycles.h. */
  void (*traverse)(struct shared *self, struct visitor *visitor);
};

struct shared {
  _Atomic size_t references;
  const struct shared_type *type;
  union {
    _Atomic size_t weight;    /* about how many bytes freeing it gives back */
    struct shared *next_dead; /* once it has no references */
  };
};

/* Starts with one reference, the caller's. */
INTERNAL void shared_init(struct shared *self, const struct shared_type *type, size_t weight);

INLINE void shared_retain(struct shared *self) {
  atomic_fetch_add_explicit(&self->references, 1, memory_order_relaxed);
}

/* For one that may be waiting for its `destroy` to get a lock which the caller holds. */
INLINE bool shared_retain_if_alive(struct shared *self) {
  size_t count = atomic_load(&self->references);
  while (count && !atomic_compare_exchange_weak(&self->references, &count, count + 1)) continue;
  return count;
}

INLINE size_t shared_weight(const struct shared *self) {
  return atomic_load_explicit(&self->weight, memory_order_relaxed);
}

/* Notes that a container was given a value of that weight, so that dropping it is taken seriously.
 * The estimate changes only by large steps, and so is seldom a shared write. */
INLINE void shared_reweigh(struct shared *self, size_t given) {
  const size_t light = 4096, known = shared_weight(self);
  given += light;
  if (given / 4 > known + light || known / 4 > given)
    atomic_store_explicit(&self->weight, given, memory_order_relaxed);
}

/* Takes a `struct shared *`. Destroys a chain of any length in constant stack. */
INTERNAL void shared_release(void *self);

/* How many objects exist. */
INTERNAL uint64_t shared_object_count(void);

#endif
