#include "value.h"

#include <stdlib.h>

static void box_destroy(struct shared *shared) {
  struct box *box = CONTAINER_OF(shared, struct box, shared);
  for (size_t i = 0; i < box->held_count; i++) shared_release(box->held[i]);
  free(box);
}

static const struct shared_type box_type = {.destroy = box_destroy};

struct box *box_new(enum value_kind kind, size_t size, size_t held_count) {
  if (size > SIZE_MAX / 2 || held_count > SIZE_MAX / 4 / sizeof(struct shared *)) return NULL;
  size_t total = sizeof(struct box) + held_count * sizeof(struct shared *) + size;
  struct box *box = malloc(total);
  if (!box) return NULL;
  shared_init(&box->shared, &box_type, total);
  box->kind = kind;
  box->size = size;
  box->held_count = held_count;
  return box;
}

value_t value_of_bytes(enum value_kind kind, const void *bytes, size_t size) {
  struct box *box = box_new(kind, size, 0);
  if (!box) return VALUE_NO_MEMORY;
  memcpy(box_bytes(box), bytes, size);
  return value_of_shared(&box->shared);
}

/* A float fits if its 11-bit exponent is within 256 of the middle. Moved down by this bias, such an
 * exponent has its top two bits clear; a rotation then brings those to the bottom, for the tag. */
#define FLOAT_BIAS ((uint64_t)(1024 - 256) << 52)

value_t value_of_small_float(double number) {
  uint64_t bits;
  memcpy(&bits, &number, sizeof bits);
  if (bits == 0) return VALUE_ZERO_FLOAT;
  bits -= FLOAT_BIAS;
  bits = bits << 3 | bits >> 61;
  return (bits & 3) == 0 ? bits | 2 : VALUE_NIL;
}

value_t value_of_float(double number) {
  value_t word = value_of_small_float(number);
  return word != VALUE_NIL ? word : value_of_bytes(KIND_FLOAT, &number, sizeof number);
}

double value_float(value_t value) {
  if (value == VALUE_ZERO_FLOAT) return 0.0;
  uint64_t bits = value - 2;
  bits = (bits >> 3 | bits << 61) + FLOAT_BIAS;
  double number;
  memcpy(&number, value_is_counted(value) ? (void *)box_bytes(value_box(value)) : &bits,
         sizeof number);
  return number;
}

value_t value_of_string(const char *bytes, size_t size) {
  if (size > SHORT_STRING_MAX) return value_of_bytes(KIND_STRING, bytes, size);
  value_t value = SHORT_STRING_TAG | size << 5;
  for (size_t i = 0; i < size; i++) value |= (value_t)(unsigned char)bytes[i] << 8 * (i + 1);
  return value;
}

const char *value_string(value_t value, char scratch[SHORT_STRING_MAX], size_t *size) {
  if (value_is_counted(value)) {
    *size = value_box(value)->size;
    return (const char *)box_bytes(value_box(value));
  }
  *size = value >> 5 & SHORT_STRING_MAX;
#pragma GCC unroll 8
  for (size_t i = 0; i < SHORT_STRING_MAX; i++) scratch[i] = (char)(value >> 8 * (i + 1));
  return scratch;
}

bool value_same(value_t a, value_t b) {
  if (a == b) return true;
  if (!value_is_box(a) || !value_is_box(b)) return false;
  const struct box *x = value_box(a), *y = value_box(b);
  return x->kind == y->kind && x->size == y->size && x->held_count == y->held_count &&
         memcmp(x->held, y->held, x->held_count * sizeof(struct shared *) + x->size) == 0;
}
