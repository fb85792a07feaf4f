/* Access to the memory that transactions share.
 *
 * All of it is atomic, because a reader may load a location while a committer stores it, and only
 * then find out. Loads acquire and stores release, so that neither leaves the bracket that the
 * location's orec puts round it (Rodriguez and Spear, "On Implementing Software Transactional
 * Memory in the C++ Memory Model"). No access is wider than the program's, so the bytes beside a
 * shared one may be private.
 *
 * Logs keep bytes by granule: an aligned 64 bits, with a mask that has 0xff for each byte meant. */
#ifndef TRAM_ENGINE_MEMORY_H
#define TRAM_ENGINE_MEMORY_H

#include "../os/base.h"

enum { GRANULE = 8, HALF_GRANULE = 4 };

#define WHOLE_GRANULE UINT64_MAX

/* As a write's mask: its value is to be added to the whole granule's. */
#define ADDED_TO_GRANULE ((uint64_t)0)

INLINE char *granule_of(const void *addr) { return (char *)addr - (uintptr_t)addr % GRANULE; }

/* How far left the `size` bytes at `addr` lie in their granule's value. */
INLINE unsigned granule_shift(const void *addr, unsigned size) {
  unsigned offset = size == GRANULE ? 0 : (uintptr_t)addr % GRANULE;
  return 8 * (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? GRANULE - size - offset : offset);
}

INLINE uint64_t size_mask(unsigned size) { return WHOLE_GRANULE >> 8 * (GRANULE - size); }

INLINE uint64_t granule_mask(const void *addr, unsigned size) {
  return size_mask(size) << granule_shift(addr, size);
}

/* The widest aligned access at `addr` that stays within `size` bytes, which is not 0. */
INLINE unsigned memory_widest_access(const void *addr, size_t size) {
  unsigned piece = GRANULE;
  while (piece > size || (uintptr_t)addr & (piece - 1)) piece /= 2;
  return piece;
}

/* `size` is 1, 2, 4 or 8, and `addr` a multiple of it. */
INLINE uint64_t memory_load(const void *addr, unsigned size) {
  switch (size) {
  case 1:
    return __atomic_load_n((const uint8_t *)addr, __ATOMIC_ACQUIRE);
  case 2:
    return __atomic_load_n((const uint16_t *)addr, __ATOMIC_ACQUIRE);
  case 4:
    return __atomic_load_n((const uint32_t *)addr, __ATOMIC_ACQUIRE);
  default:
    return atomic_load_explicit((const _Atomic uint64_t *)addr, memory_order_acquire);
  }
}

INLINE void memory_store(void *addr, unsigned size, uint64_t value) {
  switch (size) {
  case 1:
    __atomic_store_n((uint8_t *)addr, (uint8_t)value, __ATOMIC_RELEASE);
    break;
  case 2:
    __atomic_store_n((uint16_t *)addr, (uint16_t)value, __ATOMIC_RELEASE);
    break;
  case 4:
    __atomic_store_n((uint32_t *)addr, (uint32_t)value, __ATOMIC_RELEASE);
    break;
  default:
    atomic_store_explicit((_Atomic uint64_t *)addr, value, memory_order_release);
  }
}

/* Bytes outside the mask read as zero, and are not written. */
INTERNAL uint64_t granule_load_part(const char *granule, uint64_t mask);
INTERNAL void granule_store_part(char *granule, uint64_t mask, uint64_t value);

INLINE uint64_t granule_load(const char *granule, uint64_t mask) {
  if (likely(mask == WHOLE_GRANULE)) return memory_load(granule, GRANULE);
  return granule_load_part(granule, mask);
}

INLINE void granule_store(char *granule, uint64_t mask, uint64_t value) {
  if (likely(mask == WHOLE_GRANULE))
    memory_store(granule, GRANULE, value);
  else if (mask == granule_mask(NULL, HALF_GRANULE))
    memory_store(granule, HALF_GRANULE, value >> granule_shift(NULL, HALF_GRANULE));
  else if (mask == ~granule_mask(NULL, HALF_GRANULE))
    memory_store(granule + HALF_GRANULE, HALF_GRANULE,
                 value >> (32 - granule_shift(NULL, HALF_GRANULE)));
  else
    granule_store_part(granule, mask, value);
}

#endif
