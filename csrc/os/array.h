/* Arrays that grow by doubling. All zero is an empty one. */
#ifndef TRAM_OS_ARRAY_H
#define TRAM_OS_ARRAY_H

#include "base.h"

#include <stdlib.h>

#define ARRAY(type)                                                                                \
  struct {                                                                                         \
    type *items;                                                                                   \
    size_t count, capacity;                                                                        \
  }

/* Makes room for `extra` more items; false, with nothing changed, if out of memory. */
#define ARRAY_RESERVE(array, extra)                                                                \
  (likely((array).capacity - (array).count >= (extra)) ||                                          \
   array_grow(&(array).items, &(array).capacity, (array).count + (extra), sizeof *(array).items))

/* Needs room. */
#define ARRAY_PUSH(array) (&(array).items[(array).count++])

#define ARRAY_FREE(array)                                                                          \
  (free((array).items), (array).items = NULL, (array).count = (array).capacity = 0)

/* `items` is the address of the array's pointer. */
INTERNAL bool array_grow(void *items, size_t *capacity, size_t needed, size_t item_size);

#endif
