/* Random bits from the system. */
#ifndef TRAM_OS_ENTROPY_H
#define TRAM_OS_ENTROPY_H

#include "base.h"

/* 0 if it has none to give. */
INTERNAL uint64_t entropy_word(void);

#endif
