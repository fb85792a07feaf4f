#include "pages.h"

#include <sys/mman.h>

void pages_prefer_huge(void *start, size_t size) {
#ifdef MADV_HUGEPAGE
  madvise(start, size, MADV_HUGEPAGE);
#else
  (void)start;
  (void)size;
#endif
}
