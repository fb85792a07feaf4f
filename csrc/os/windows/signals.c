/* No signal comes to a thread from outside, so all that is left is to start it. */
#include "../signals.h"

#include <errno.h>
#include <process.h>

struct signals_start {
  void *(*run)(void *);
  void *arg;
};

static unsigned WINAPI signals_begin_thread(void *arg) {
  struct signals_start start = *(struct signals_start *)arg;
  free(arg);
  start.run(start.arg);
  posix_end_thread();
  return 0;
}

int signals_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *arg) {
  struct signals_start *start = malloc(sizeof *start);
  if (!start) return ENOMEM;
  *start = (struct signals_start){run, arg};
  unsigned id = 0;
  HANDLE handle = (HANDLE)_beginthreadex(NULL, (unsigned)stack_size, signals_begin_thread, start,
                                         STACK_SIZE_PARAM_IS_A_RESERVATION, &id);
  *thread = (pthread_t){handle, id};
  if (!handle) free(start);
  return handle ? 0 : EAGAIN;
}

void signals_spare_children(void) {}

bool signals_are_spared(void) { return false; }
