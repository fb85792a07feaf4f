#include "shared.h"

static _Atomic size_t shared_objects;

/* Those that died while this thread was already destroying one, and wait their turn. */
static THREAD_LOCAL struct {
  struct shared *waiting;
  bool busy;
} shared_dead;

void shared_init(struct shared *self, const struct shared_type *type, size_t weight) {
  atomic_init(&self->references, 1);
  self->type = type;
  atomic_init(&self->weight, weight);
  if (type->name) atomic_fetch_add_explicit(&shared_objects, 1, memory_order_relaxed);
}

void shared_release(void *self) {
  struct shared *dead = self;
  if (atomic_fetch_sub_explicit(&dead->references, 1, memory_order_acq_rel) > 1) return;
  dead->next_dead = shared_dead.waiting;
  shared_dead.waiting = dead;
  if (shared_dead.busy) return;
  shared_dead.busy = true;
  while ((dead = shared_dead.waiting)) {
    shared_dead.waiting = dead->next_dead;
    if (dead->type->name) atomic_fetch_sub_explicit(&shared_objects, 1, memory_order_relaxed);
    dead->type->destroy(dead);
  }
  shared_dead.busy = false;
}

uint64_t shared_object_count(void) {
  return atomic_load_explicit(&shared_objects, memory_order_relaxed);
}
