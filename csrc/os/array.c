#include "array.h"

#include <string.h>

COLD bool array_grow(void *items, size_t *capacity, size_t needed, size_t item_size) {
  if (needed > SIZE_MAX / 2 / item_size) return false;
  size_t larger = *capacity ? *capacity : 8;
  while (larger < needed) larger *= 2;
  void *block;
  memcpy(&block, items, sizeof block);
  block = realloc(block, larger * item_size);
  if (!block) return false;
  memcpy(items, &block, sizeof block);
  *capacity = larger;
  return true;
}
