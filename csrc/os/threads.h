/* The threads of this process, Tram's or not. */
#ifndef TRAM_OS_THREADS_H
#define TRAM_OS_THREADS_H

#include "base.h"

/* The system's number for the calling thread; 0 where threads cannot be counted. */
INTERNAL long thread_id(void);

INTERNAL bool thread_is_main(long id);

/* How many have not ended; 0 where that cannot be known. */
INTERNAL size_t threads_count(void);

/* Names the calling thread for debuggers and lists of processes, where the system can. */
INTERNAL void thread_set_name(const char *name);

#endif
