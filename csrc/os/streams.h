/* Flushing stdio's streams without waiting for a thread that is reading one. */
#ifndef TRAM_OS_STREAMS_H
#define TRAM_OS_STREAMS_H

#include "base.h"

#include <stdio.h>

/* As fflush(NULL), but it passes over any stream but stdout that another thread is using. Only
 * glibc lets its streams be listed; elsewhere it is fflush(NULL). */
INTERNAL void streams_flush_idle(void);

/* Visits each stream, unlocked, while none can be opened or closed. False if it cannot. */
INTERNAL bool streams_visit(void (*visit)(FILE *stream, void *arg), void *arg);

#endif
