#include "sigint.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#if defined(__linux__)
#include <sys/syscall.h>
static bool sigint_is_main_thread(void) { return syscall(SYS_gettid) == getpid(); }
#elif defined(__APPLE__)
static bool sigint_is_main_thread(void) { return pthread_main_np(); }
#else
static bool sigint_is_main_thread(void) { return false; }
#endif

static _Atomic pthread_t sigint_main_thread;
static _Atomic pid_t sigint_process; /* a forked child has another main thread */
static void (*_Atomic sigint_handler)(int);

static void sigint_forward(int number) {
  if (pthread_equal(pthread_self(), sigint_main_thread) || getpid() != sigint_process)
    sigint_handler(number);
  else
    pthread_kill(sigint_main_thread, number);
}

void sigint_keep_for_main_thread(void) {
  struct sigaction action;
  sigset_t blocked;
  if (sigaction(SIGINT, NULL, &action) != 0 || (action.sa_flags & (SA_SIGINFO | SA_RESETHAND)) ||
      action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN ||
      action.sa_handler == sigint_forward || !sigint_is_main_thread() ||
      pthread_sigmask(SIG_BLOCK, NULL, &blocked) != 0 || sigismember(&blocked, SIGINT))
    return;
  sigint_main_thread = pthread_self();
  sigint_process = getpid();
  sigint_handler = action.sa_handler;
  action.sa_handler = sigint_forward;
  sigaction(SIGINT, &action, NULL);
}
