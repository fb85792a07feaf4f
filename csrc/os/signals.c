#include "signals.h"

#include <signal.h>

static THREAD_LOCAL bool signals_spares_children;

/* All but those that a thread brings on itself, and a profiler's, which is for whichever thread is
 * running. */
static void signals_of_host(sigset_t *set) {
  static const int own[] = {SIGABRT, SIGBUS,  SIGFPE,  SIGILL,  SIGPIPE, SIGPROF,  SIGSEGV,
                            SIGSYS,  SIGTRAP, SIGTTIN, SIGTTOU, SIGXFSZ, SIGVTALRM};
  sigfillset(set);
  for (size_t i = 0; i < sizeof own / sizeof *own; i++) sigdelset(set, own[i]);
}

int signals_start_thread(pthread_t *thread, size_t stack_size, void *(*run)(void *), void *arg) {
  pthread_attr_t attributes;
  int error = stack_size ? pthread_attr_init(&attributes) : 0;
  if (error) return error;
  if (stack_size) pthread_attr_setstacksize(&attributes, stack_size);
  sigset_t blocked, before;
  signals_of_host(&blocked);
  pthread_sigmask(SIG_BLOCK, &blocked, &before);
  error = pthread_create(thread, stack_size ? &attributes : NULL, run, arg);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  if (stack_size) pthread_attr_destroy(&attributes);
  return error;
}

static void signals_after_fork(void) {
  sigset_t none;
  sigemptyset(&none);
  if (signals_spares_children) pthread_sigmask(SIG_SETMASK, &none, NULL);
}

static __attribute__((constructor)) void signals_watch_forks(void) {
  pthread_atfork(NULL, NULL, signals_after_fork);
}

void signals_spare_children(void) { signals_spares_children = true; }

bool signals_are_spared(void) { return signals_spares_children; }
