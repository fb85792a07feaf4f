/* What the C tests ask of POSIX, beyond the threads that winpthreads gives them. */
#ifndef TRAM_SPEC_WINDOWS_SUPPORT_H
#define TRAM_SPEC_WINDOWS_SUPPORT_H

#define WIN32_LEAN_AND_MEAN /* for the tests that include windows.h */
#define NOGDI
#define NOUSER

#include <process.h>

/* The runner's own timeout has to do. */
#define alarm(seconds) ((void)(seconds))

#define setenv(name, value, replaces) _putenv(name "=" value)

/* As a thread ends on Windows. winpthreads' would first jump out of the calls that it is in. */
#define pthread_exit(result) _endthreadex(0)

/* Windows's own tells the time of day. */
#define clock processor_clock
static inline clock_t processor_clock(void) {
  struct timespec time;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return (clock_t)(time.tv_sec * CLOCKS_PER_SEC + time.tv_nsec / (1000000000 / CLOCKS_PER_SEC));
}

#endif
