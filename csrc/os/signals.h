/* The process's asynchronous signals are the host's. It may wait for them with sigwait or a
 * signalfd, which works only if every thread blocks them, or need its own loop to be interrupted.
 * So Tram's threads block them from their first instruction, and never unblock them even briefly:
 * one that was waiting for the host would be delivered at once. */
#ifndef TRAM_OS_SIGNALS_H
#define TRAM_OS_SIGNALS_H

#include "base.h"

#include <pthread.h>

/* pthread_create, for every thread that Tram starts. A `stack_size` of 0 is the system's usual. */
INTERNAL int signals_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *),
                                  void *arg);

/* For such a thread, if it may start programs: those, and the children of its forks, are to have
 * the signals unblocked. */
INTERNAL void signals_spare_children(void);

/* Whether the calling thread has asked for that. */
INTERNAL bool signals_are_spared(void);

#endif
