/* Makes requests to the system fail, by the linker's --wrap, and sends storms of signals. Requests
 * are counted over all threads. */
#ifndef TRAM_FAULTS_INJECT_H
#define TRAM_FAULTS_INJECT_H

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>

enum resource { MEMORY, THREADS, DESCRIPTORS };

/* Refuses `count` requests for the resource, from the nth on. */
void inject_arm(enum resource resource, long nth, long count);

/* Returns how many were refused. */
long inject_disarm(void);

/* Refuses memory once that much more is in use than now; 0 lifts the cap. */
void inject_cap(size_t bytes);

/* Counts one request, and says whether it fails. */
bool inject_refuses(enum resource resource, size_t bytes);

/* While it is set, the calling thread's requests neither count nor fail. */
extern _Thread_local bool inject_exempt;

/* Waits until every thread that the program started has ended. */
void inject_await_threads(void);

/* Keeps signalling the calling thread. */
void storm_begin(bool restart);
void storm_end(void);

/* How many signals have been handled; and a wait for so many more. */
long storm_count(void);
void storm_await(long more);

#endif
