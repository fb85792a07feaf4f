/* Flushing stdio's streams without waiting for a thread that is reading one. */
#ifndef TRAM_OS_STREAMS_H
#define TRAM_OS_STREAMS_H

#include "base.h"

#include <stdio.h>

/* Only glibc lets its streams be listed. */
INTERNAL bool streams_can_flush_idle(void);

/* As fflush(NULL), but it passes over any stream but stdout that another thread is using. */
INTERNAL void streams_flush_idle(void);

#endif
