#include "compare.h"

#include <math.h>

#define ORDER_OF(a, b) ((a) < (b) ? RELATION_LESS : (a) > (b) ? RELATION_GREATER : RELATION_EQUAL)

/* Converting the integer could round it, so the float is split instead. */
static enum relation compare_integer_to_float(int64_t integer, double number) {
  if (isnan(number)) return RELATION_UNORDERED;
  if (number >= 0x1p63) return RELATION_LESS;
  if (number < -0x1p63) return RELATION_GREATER;
  int64_t whole = (int64_t)number;
  return integer != whole ? ORDER_OF(integer, whole) : ORDER_OF((double)whole, number);
}

static enum relation compare_numbers(value_t a, value_t b) {
  bool a_is_integer = value_kind(a) == KIND_INTEGER, b_is_integer = value_kind(b) == KIND_INTEGER;
  if (a_is_integer && b_is_integer) return ORDER_OF(value_integer(a), value_integer(b));
  if (a_is_integer) return compare_integer_to_float(value_integer(a), value_float(b));
  if (b_is_integer) {
    enum relation reverse = compare_integer_to_float(value_integer(b), value_float(a));
    return reverse == RELATION_LESS      ? RELATION_GREATER
           : reverse == RELATION_GREATER ? RELATION_LESS
                                         : reverse;
  }
  double x = value_float(a), y = value_float(b);
  return isnan(x) || isnan(y) ? RELATION_UNORDERED : ORDER_OF(x, y);
}

static enum relation compare_strings(value_t a, value_t b) {
  char a_scratch[SHORT_STRING_MAX], b_scratch[SHORT_STRING_MAX];
  size_t a_size, b_size;
  const char *x = value_string(a, a_scratch, &a_size), *y = value_string(b, b_scratch, &b_size);
  int order = memcmp(x, y, a_size < b_size ? a_size : b_size);
  return order ? ORDER_OF(order, 0) : ORDER_OF(a_size, b_size);
}

static enum relation compare_others(value_t a, value_t b) {
  if (value_is_box(a) != value_is_box(b)) return ORDER_OF(value_is_box(a), value_is_box(b));
  if (!value_is_box(a)) return ORDER_OF(a, b);
  const struct box *x = value_box(a), *y = value_box(b);
  if (x->kind != y->kind) return ORDER_OF(x->kind, y->kind);
  if (x->size != y->size) return ORDER_OF(x->size, y->size);
  if (x->held_count != y->held_count) return ORDER_OF(x->held_count, y->held_count);
  int order = memcmp(x->held, y->held, x->held_count * sizeof(struct shared *) + x->size);
  return ORDER_OF(order, 0);
}

enum value_class value_class(value_t value) {
  enum value_kind kind = value_kind(value);
  if (kind == KIND_FLOAT && isnan(value_float(value))) return CLASS_NAN;
  return value_is_number(value) ? CLASS_NUMBER : kind == KIND_STRING ? CLASS_STRING : CLASS_OTHER;
}

enum relation value_order(value_t a, value_t b) {
  if (value_is_number(a)) return compare_numbers(a, b);
  return value_kind(a) == KIND_STRING ? compare_strings(a, b) : compare_others(a, b);
}

enum relation_outcome value_relates(value_t a, enum relation relation, value_t b) {
  enum relation order;
  if (value_is_number(a) && value_is_number(b))
    order = compare_numbers(a, b);
  else if (value_kind(a) == KIND_STRING && value_kind(b) == KIND_STRING)
    order = compare_strings(a, b);
  else if (relation_is_ordering(relation))
    return RELATION_UNDEFINED;
  else
    order = value_same(a, b) ? RELATION_EQUAL : RELATION_UNORDERED;
  return order & relation ? RELATION_HOLDS : RELATION_FAILS;
}
