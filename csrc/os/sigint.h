/* Any thread may be the one to handle SIGINT, and then the main thread sleeps on, unaware of what
 * the handler has done. Blocking the signal in the others is no cure: the programs that they start
 * would inherit that. */
#ifndef TRAM_OS_SIGINT_H
#define TRAM_OS_SIGINT_H

#include "parker.h"

/* Call before starting a thread. If the caller is the main thread, and takes SIGINT with a plain
 * handler, that handler runs on no other thread until the program sets another. */
INTERNAL void sigint_keep_for_main_thread(void);

/* Between these two, that handler sets PARKER_SIGINT, so it cannot run unnoticed between the
 * caller's look at its effect and the caller's sleep. They do nothing on other threads. */
INTERNAL void sigint_watch(struct parker *parker);
INTERNAL void sigint_unwatch(struct parker *parker);

#endif
