/* A shape: an immutable set of keys, which gives each a place. Tables with the same keys share one,
 * and hold only their values. The keys from 1 to `list_size` come first, and take no room. */
#ifndef TRAM_DATA_SHAPE_H
#define TRAM_DATA_SHAPE_H

#include "key.h"

/* In keys. The size of the largest fits in a size_t. */
enum { SHAPE_SMALL = 32, SHAPE_LARGEST = sizeof(size_t) > 4 ? 1 << 30 : 1 << 26 };

struct shape {
  struct shared shared;
  uint64_t seed;
  uint32_t list_size, key_count;
  uint32_t mask;
  bool holds_objects; /* then it belongs to one table, which shows them to the cycle collector */
  /* Counted. After them come the slots: open addressing, at most half full, of indexes plus 1. */
  value_t keys[];
};

/* A key and its value, on their way into a table. */
struct field {
  value_t key, value;
};

/* The shape of `count` fields, of which the first `list_size` are the list; NULL if out of memory.
 */
INTERNAL struct shape *shape_new(const struct field *fields, size_t count, size_t list_size);

INLINE size_t shape_size(const struct shape *shape) {
  return (size_t)shape->list_size + shape->key_count;
}

/* Borrowed. */
INLINE value_t shape_key(const struct shape *shape, size_t place) {
  return place < shape->list_size ? value_of_integer((int64_t)place + 1)
                                  : shape->keys[place - shape->list_size];
}

INLINE uint32_t *shape_slots(struct shape *shape) {
  return (uint32_t *)(void *)(shape->keys + shape->key_count);
}

INLINE uint32_t shape_hash(const struct shape *shape, const struct key *key) {
  return (uint32_t)(key->bytes && shape->key_count <= SHAPE_SMALL
                        ? key_hash_quickly(key, shape->seed)
                        : key_hash(key, shape->seed));
}

INLINE bool shape_find(struct shape *shape, const struct key *key, size_t *place) {
  if (value_is_small_integer(key->word) && key->word / 2 - 1 < shape->list_size) {
    *place = (size_t)(key->word / 2 - 1);
    return true;
  }
  const uint32_t *slots = shape_slots(shape);
  for (uint32_t i = shape_hash(shape, key), slot; (slot = slots[i & shape->mask]); i++) {
    if (!key_is(key, shape->keys[slot - 1])) continue;
    *place = shape->list_size + slot - 1;
    return true;
  }
  return false;
}

#endif
