/* The threads of this process, Tram's or not. */
#ifndef TRAM_OS_THREADS_H
#define TRAM_OS_THREADS_H

#include "base.h"

/* The system's number for the calling thread; 0 where threads cannot be listed. */
INTERNAL long thread_id(void);

INTERNAL bool thread_is_main(long id);

/* Whether `test(id)` holds for every thread. False where they cannot be listed. */
INTERNAL bool threads_all(bool (*test)(long id));

#endif
