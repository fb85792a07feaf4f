/* Advice to the system about memory. */
#ifndef TRAM_OS_PAGES_H
#define TRAM_OS_PAGES_H

#include "base.h"

enum { HUGE_PAGE = 2 << 20 };

/* Asks for huge pages, where there are any, in memory that is aligned to one. */
INTERNAL void pages_prefer_huge(void *start, size_t size);

#endif
