/* A signal ends a sleep, but not one that has yet to begin. So the main thread could look for the
 * effect of its handler for Ctrl-C, run that handler, and then sleep on. */
#ifndef TRAM_OS_SIGINT_H
#define TRAM_OS_SIGINT_H

#include "parker.h"

/* If the caller is the main thread, and SIGINT has a plain handler, wraps that. The wrapper lasts
 * until the program sets another. */
INTERNAL void sigint_wrap_handler(void);

/* Between these two, that handler sets PARKER_SIGINT, so it cannot run unnoticed between the
 * caller's look at its effect and the caller's sleep. They do nothing on other threads. */
INTERNAL void sigint_watch(struct parker *parker);
INTERNAL void sigint_unwatch(struct parker *parker);

#endif
