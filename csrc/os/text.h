/* A string that grows as it is written. */
#ifndef TRAM_OS_TEXT_H
#define TRAM_OS_TEXT_H

#include "base.h"

/* `*text` is from malloc, and stays as it was if memory runs out. */
INTERNAL void text_append(char **text, const char *format, ...)
    __attribute__((format(PRINTF_FORMAT, 2, 3)));

#endif
