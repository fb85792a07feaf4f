/* A value that threads can share, in one 64-bit word, so that a cell holds it.
 *
 * The low bits say what the word is:
 *
 *   ....1  an integer of 63 bits
 *   ...10  a float whose magnitude is between about 1e-77 and 1e77
 *   ..100  false, true, 0.0, or a string of up to 7 bytes
 *   ..000  nil if all zero; otherwise a counted reference to an object or to a box
 *
 * A box is immutable, and holds what does not fit. Each value has only one form, so two words that
 * are not boxes are the same value exactly if they are equal. */
#ifndef TRAM_DATA_VALUE_H
#define TRAM_DATA_VALUE_H

#include "../tx/shared.h"

#include <string.h>

typedef uint64_t value_t;

enum value_kind {
  KIND_NIL,
  KIND_BOOLEAN,
  KIND_INTEGER,
  KIND_FLOAT,
  KIND_STRING,
  KIND_POINTER, /* a light userdata */
  KIND_PACK,    /* tables, functions or a list, in a format that only the binding knows */
  KIND_OBJECT
};

#define VALUE_NIL ((value_t)0x00)
#define VALUE_FALSE ((value_t)0x04)
#define VALUE_TRUE ((value_t)0x24)
#define VALUE_ZERO_FLOAT ((value_t)0x44)
/* Not a value: what a constructor returns when it is out of memory. */
#define VALUE_NO_MEMORY ((value_t)0x64)

enum { SHORT_STRING_TAG = 0x0c, SHORT_STRING_MAX = 7 };

struct box {
  struct shared shared;
  enum value_kind kind;
  size_t size;           /* of the bytes, which follow `held` */
  size_t held_count;     /* only a pack holds references */
  struct shared *held[]; /* released with the box */
};

/* A box with one reference, whose bytes and `held` the caller must fill in; or NULL. */
INTERNAL struct box *box_new(enum value_kind kind, size_t size, size_t held_count);

INLINE unsigned char *box_bytes(struct box *box) {
  return (unsigned char *)(box->held + box->held_count);
}

/* ---- References ---- */

INLINE bool value_is_counted(value_t value) { return (value & 7) == 0 && value != VALUE_NIL; }
INLINE struct shared *value_shared(value_t value) { return (struct shared *)(uintptr_t)value; }
INLINE struct box *value_box(value_t value) { return (struct box *)(uintptr_t)value; }
INLINE value_t value_of_shared(struct shared *shared) { return (uintptr_t)shared; }

INLINE void value_retain(value_t value) {
  if (value_is_counted(value)) shared_retain(value_shared(value));
}

INLINE void value_release(value_t value) {
  if (value_is_counted(value)) shared_release(value_shared(value));
}

INLINE bool value_is_box(value_t value) {
  return value_is_counted(value) && !value_shared(value)->type->name;
}

INLINE bool value_is_object(value_t value) {
  return value_is_counted(value) && !value_is_box(value);
}

/* An object counts for nothing here: its handles answer for it. */
INLINE size_t value_weight(value_t value) {
  return value_is_box(value) ? shared_weight(value_shared(value)) : 0;
}

/* ---- Making values. The caller owns the result, which may be VALUE_NO_MEMORY. ---- */

INTERNAL value_t value_of_bytes(enum value_kind kind, const void *bytes, size_t size);
INTERNAL value_t value_of_float(double number);
INTERNAL value_t value_of_string(const char *bytes, size_t size);

/* The float as a word, or nil if it needs a box. */
INTERNAL value_t value_of_small_float(double number);

INLINE bool value_fits_integer(int64_t number) {
  return number >= INT64_MIN / 2 && number <= INT64_MAX / 2;
}

INLINE value_t value_of_integer(int64_t number) {
  if (likely(value_fits_integer(number))) return (uint64_t)number * 2 + 1;
  int64_t wide = number;
  return value_of_bytes(KIND_INTEGER, &wide, sizeof wide);
}

INLINE value_t value_of_pointer(void *pointer) {
  return value_of_bytes(KIND_POINTER, &pointer, sizeof pointer);
}

/* ---- Reading values. Each accessor needs a value of its kind. ---- */

INLINE bool value_is_small_integer(value_t value) { return value & 1; }

INLINE enum value_kind value_kind(value_t value) {
  if (value_is_small_integer(value)) return KIND_INTEGER;
  if ((value & 2) || value == VALUE_ZERO_FLOAT) return KIND_FLOAT;
  if (value & 4) return (value & 0x1f) == SHORT_STRING_TAG ? KIND_STRING : KIND_BOOLEAN;
  if (value == VALUE_NIL) return KIND_NIL;
  return value_shared(value)->type->name ? KIND_OBJECT : value_box(value)->kind;
}

INLINE bool value_is_number(value_t value) {
  enum value_kind kind = value_kind(value);
  return kind == KIND_INTEGER || kind == KIND_FLOAT;
}

INLINE int64_t value_integer(value_t value) {
  if (likely(value_is_small_integer(value))) return (int64_t)value >> 1;
  int64_t number;
  memcpy(&number, box_bytes(value_box(value)), sizeof number);
  return number;
}

INTERNAL double value_float(value_t value);

INLINE void *value_pointer(value_t value) {
  void *pointer;
  memcpy(&pointer, box_bytes(value_box(value)), sizeof pointer);
  return pointer;
}

/* The bytes, which are not terminated, and are in `scratch` if the string is short. */
INTERNAL const char *value_string(value_t value, char scratch[SHORT_STRING_MAX], size_t *size);

/* Whether storing `b` over `a` would change nothing: the same kind and the same bits. */
INTERNAL bool value_same(value_t a, value_t b);

#endif
