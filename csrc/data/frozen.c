#include "frozen.h"

static struct frozen *frozen_of(struct shared *shared) {
  return (struct frozen *)object_of(shared);
}

static void frozen_destroy(struct shared *shared) {
  struct frozen *frozen = frozen_of(shared);
  cycles_forget(&frozen->object);
  for (size_t i = 0; i < shape_size(frozen->shape); i++) value_release(frozen_at(frozen, i));
  value_release(frozen_metatable(frozen));
  shared_release(frozen->shape);
  free(frozen);
}

static void frozen_visit(struct visitor *visitor, _Atomic value_t *place) {
  visitor->cells++;
  value_t value = atomic_load_explicit(place, memory_order_acquire);
  if (!value_is_counted(value)) return;
  visitor->visit(visitor, value);
  if (visitor->clears) atomic_store_explicit(place, VALUE_NIL, memory_order_relaxed);
}

static void frozen_traverse(struct shared *shared, struct visitor *visitor) {
  struct frozen *frozen = frozen_of(shared);
  struct shape *shape = frozen->shape;
  frozen_visit(visitor, &frozen->metatable);
  for (size_t i = 0; i < shape_size(shape); i++) frozen_visit(visitor, &frozen->values[i]);
  for (size_t i = 0; shape->holds_objects && i < shape->key_count; i++) {
    if (!value_is_object(shape->keys[i])) continue;
    visitor->visit(visitor, shape->keys[i]);
    if (visitor->clears) shape->keys[i] = VALUE_NIL;
  }
}

/* It never changes, so there is nothing to await or to lock. */
INTERNAL_DEFINE const struct shared_type frozen_type = {
    .name = "frozen", .destroy = frozen_destroy, .traverse = frozen_traverse};

struct frozen *frozen_new(struct shape *shape) {
  struct frozen *frozen =
      object_new(&frozen_type, sizeof *frozen + shape_size(shape) * sizeof *frozen->values);
  if (frozen) frozen->shape = shape;
  return frozen;
}
