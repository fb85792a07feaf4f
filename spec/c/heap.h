/* support.h, and the size of the heap. A test is skipped where that cannot be known. */
#ifndef TRAM_SPEC_HEAP_H
#define TRAM_SPEC_HEAP_H

#include "support.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

size_t __sanitizer_get_current_allocated_bytes(void) __attribute__((weak));

static inline size_t heap_in_use(void) {
  if (__sanitizer_get_current_allocated_bytes) return __sanitizer_get_current_allocated_bytes();
#ifdef __GLIBC__
  struct mallinfo2 heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
#else
  skip();
  return 0;
#endif
}

#endif
