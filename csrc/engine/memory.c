#include "memory.h"

/* The widest aligned piece at `addr` that the mask covers, or 0 if it leaves out that byte. */
static unsigned granule_piece(const char *addr, uint64_t mask) {
  unsigned size = GRANULE / 2;
  while (size && ((uintptr_t)addr & (size - 1) || (granule_mask(addr, size) & ~mask))) size /= 2;
  return size;
}

NOINLINE uint64_t granule_load_part(const char *granule, uint64_t mask) {
  uint64_t value = 0;
  for (const char *addr = granule; addr < granule + GRANULE;) {
    unsigned size = granule_piece(addr, mask);
    if (size) value |= memory_load(addr, size) << granule_shift(addr, size);
    addr += size ? size : 1;
  }
  return value;
}

NOINLINE void granule_store_part(char *granule, uint64_t mask, uint64_t value) {
  if (mask == ADDED_TO_GRANULE)
    return memory_store(granule, GRANULE, memory_load(granule, GRANULE) + value);
  for (char *addr = granule; addr < granule + GRANULE;) {
    unsigned size = granule_piece(addr, mask);
    if (size) memory_store(addr, size, value >> granule_shift(addr, size));
    addr += size ? size : 1;
  }
}
