/* Lua's comparisons, on shared values, for threads that have no Lua state. */
#ifndef TRAM_DATA_COMPARE_H
#define TRAM_DATA_COMPARE_H

#include "value.h"

/* Each is the set of orders for which it holds. Values in no order are only ever unequal. */
enum relation {
  RELATION_LESS = 1,
  RELATION_EQUAL = 2,
  RELATION_GREATER = 4,
  RELATION_UNORDERED = 8,
  RELATION_AT_MOST = RELATION_LESS | RELATION_EQUAL,
  RELATION_AT_LEAST = RELATION_GREATER | RELATION_EQUAL,
  RELATION_UNEQUAL = RELATION_LESS | RELATION_GREATER | RELATION_UNORDERED
};

enum relation_outcome { RELATION_FAILS, RELATION_HOLDS, RELATION_UNDEFINED };

INLINE bool relation_is_ordering(enum relation relation) {
  return relation != RELATION_EQUAL && relation != RELATION_UNEQUAL;
}

/* Numbers compare exactly, across integers and floats, and strings by their bytes. Ordering any
 * other pair is undefined. */
INTERNAL enum relation_outcome value_relates(value_t a, enum relation relation, value_t b);

/* Within a class other than CLASS_NAN, all values have an order. In CLASS_OTHER it means nothing.
 */
enum value_class { CLASS_NUMBER, CLASS_NAN, CLASS_STRING, CLASS_OTHER, VALUE_CLASSES };

INTERNAL enum value_class value_class(value_t value);

/* Of two values of one class. */
INTERNAL enum relation value_order(value_t a, value_t b);

#endif
