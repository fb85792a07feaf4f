#include "orec.h"

/* It starts above zero, so that memory which no commit has written is in the past. */
INTERNAL_DEFINE struct version_clock version_clock = {.now = CLOCK_STEP};

INTERNAL_DEFINE _Alignas(CACHE_LINE) orec_t orec_table[OREC_TABLE_SIZE];
