#include "shape.h"

static void shape_destroy(struct shared *shared) {
  struct shape *shape = CONTAINER_OF(shared, struct shape, shared);
  for (size_t i = 0; i < shape->key_count; i++) value_release(shape->keys[i]);
  free(shape);
}

static const struct shared_type shape_type = {.destroy = shape_destroy};

struct shape *shape_new(const struct field *fields, size_t count, size_t list_size) {
  if (count > SHAPE_LARGEST) return NULL;
  size_t key_count = count - list_size, slots = 1;
  while (slots < 2 * key_count) slots *= 2;
  size_t size = sizeof(struct shape) + key_count * sizeof(value_t) + slots * sizeof(uint32_t);
  struct shape *shape = calloc(1, size);
  if (!shape) return NULL;
  shared_init(&shape->shared, &shape_type, size);
  shape->seed = hash_new_seed();
  shape->list_size = (uint32_t)list_size;
  shape->key_count = (uint32_t)key_count;
  shape->mask = (uint32_t)(slots - 1);
  for (uint32_t i = 0; i < key_count; i++) {
    shape->keys[i] = fields[list_size + i].key;
    value_retain(shape->keys[i]);
    struct key key;
    key_set_value(&key, shape->keys[i]);
    shape->holds_objects |= value_is_object(key.word);
    uint32_t slot = shape_hash(shape, &key);
    while (shape_slots(shape)[slot & shape->mask]) slot++;
    shape_slots(shape)[slot & shape->mask] = i + 1;
  }
  return shape;
}
