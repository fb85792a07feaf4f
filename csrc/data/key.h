/* The keys of shared and frozen tables, in a form that can be looked up without allocating. */
#ifndef TRAM_DATA_KEY_H
#define TRAM_DATA_KEY_H

#include "../os/hash.h"
#include "value.h"

/* A key that may not have been boxed: `word`, unless there are `bytes`. Then `word` is their box,
 * or nil. */
struct key {
  value_t word;
  enum value_kind kind;
  const void *bytes;
  size_t size;
  union {
    int64_t integer;
    double number;
    void *pointer;
  } room; /* which `bytes` may point to, so a key is not to be copied */
};

INTERNAL void key_set_float(struct key *key, double number); /* not NaN; 1.0 is the key 1 */

INLINE void key_set_word(struct key *key, value_t word) {
  key->word = word;
  key->bytes = NULL;
}

INLINE void key_set_bytes(struct key *key, enum value_kind kind, const void *bytes, size_t size) {
  key->word = VALUE_NIL;
  key->kind = kind;
  key->bytes = bytes;
  key->size = size;
}

INLINE void key_set_integer(struct key *key, int64_t number) {
  if (likely(value_fits_integer(number))) return key_set_word(key, value_of_integer(number));
  key->room.integer = number;
  key_set_bytes(key, KIND_INTEGER, &key->room, sizeof number);
}

INLINE uint64_t key_four_bytes(const unsigned char *bytes) {
  return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* value_of_string for up to SHORT_STRING_MAX bytes, in two loads that overlap. */
INLINE value_t key_of_short_string(const char *text, size_t size) {
  const unsigned char *bytes = (const unsigned char *)text;
  uint64_t word = 0;
  if (size >= 4)
    word = key_four_bytes(bytes) | key_four_bytes(bytes + size - 4) << 8 * (size - 4);
  else if (size)
    word = bytes[0] | (uint64_t)bytes[size / 2] << 8 * (size / 2) |
           (uint64_t)bytes[size - 1] << 8 * (size - 1);
  return word << 8 | size << 5 | SHORT_STRING_TAG;
}

INLINE void key_set_string(struct key *key, const char *bytes, size_t size) {
  if (size <= SHORT_STRING_MAX) return key_set_word(key, key_of_short_string(bytes, size));
  key_set_bytes(key, KIND_STRING, bytes, size);
}

INLINE void key_set_pointer(struct key *key, void *pointer) {
  key->room.pointer = pointer;
  key_set_bytes(key, KIND_POINTER, &key->room, sizeof pointer);
}

/* From a value that was a key before. It is borrowed. */
INLINE void key_set_value(struct key *key, value_t value) {
  if (!value_is_box(value)) return key_set_word(key, value);
  struct box *box = value_box(value);
  key_set_bytes(key, box->kind, box_bytes(box), box->size);
  key->word = value;
}

/* The key as a value that the caller owns, or VALUE_NO_MEMORY. */
INLINE value_t key_to_value(const struct key *key) {
  if (key->word == VALUE_NIL) return value_of_bytes(key->kind, key->bytes, key->size);
  value_retain(key->word);
  return key->word;
}

INLINE bool key_is(const struct key *key, value_t value) {
  if (!key->bytes) return value == key->word;
  struct box *box = value_box(value);
  return value_is_box(value) && box->kind == key->kind && box->size == key->size &&
         memcmp(box_bytes(box), key->bytes, key->size) == 0;
}

INLINE uint64_t key_hash(const struct key *key, uint64_t seed) {
  return key->bytes ? hash_bytes(seed, key->bytes, key->size) : hash_word(seed, key->word);
}

/* Looks only at the ends of a long key, so it is for sets too small to suffer from collisions. */
INLINE uint64_t key_hash_quickly(const struct key *key, uint64_t seed) {
  uint64_t first = key->word, last = 0;
  if (key->bytes) {
    if (unlikely(key->size < sizeof first)) return key_hash(key, seed);
    memcpy(&first, key->bytes, sizeof first);
    memcpy(&last, (const char *)key->bytes + key->size - sizeof last, sizeof last);
  }
  return hash_word(seed, first + 2 * last);
}

#endif
