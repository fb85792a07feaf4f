#include "sigint.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#if defined(__linux__)
#include <sys/syscall.h>
static bool sigint_is_main_thread(void) { return syscall(SYS_gettid) == getpid(); }
#elif defined(__APPLE__)
static bool sigint_is_main_thread(void) { return pthread_main_np(); }
#elif defined(__FreeBSD__) || defined(__OpenBSD__) || defined(__DragonFly__)
#include <pthread_np.h>
static bool sigint_is_main_thread(void) { return pthread_main_np() == 1; }
#elif defined(__NetBSD__)
#include <lwp.h>
/* Its number is 1, or from NetBSD 10 on that of the process. */
static bool sigint_is_main_thread(void) { return _lwp_self() == 1 || _lwp_self() == getpid(); }
#else
static bool sigint_is_main_thread(void) { return false; }
#endif

static _Atomic pthread_t sigint_main_thread;
static _Atomic pid_t sigint_process; /* a forked child has another main thread */
static void (*_Atomic sigint_handler)(int);

static _Atomic bool sigint_is_for_once;
static struct parker *_Atomic sigint_parker; /* the main thread's */

static bool sigint_is_for_this_thread(void) {
  return sigint_handler && pthread_equal(pthread_self(), sigint_main_thread);
}

static void sigint_forward(int number) {
  if (sigint_is_for_this_thread()) {
    /* Its owner is running this, so there is nobody to wake. */
    struct parker *parker = sigint_parker;
    if (parker) atomic_fetch_or(&parker->bits, PARKER_SIGINT);
  } else if (getpid() == sigint_process) {
    pthread_kill(sigint_main_thread, number);
    return;
  }
  if (sigint_is_for_once) (void)signal(number, SIG_DFL);
  sigint_handler(number);
}

void sigint_watch(struct parker *parker) {
  if (sigint_is_for_this_thread()) sigint_parker = parker;
}

void sigint_unwatch(struct parker *parker) {
  if (!sigint_is_for_this_thread()) return;
  sigint_parker = NULL;
  parker_clear(parker, PARKER_SIGINT);
}

void sigint_keep_for_main_thread(void) {
  struct sigaction action;
  sigset_t blocked;
  if (sigaction(SIGINT, NULL, &action) != 0 || (action.sa_flags & SA_SIGINFO) ||
      action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN ||
      action.sa_handler == sigint_forward || !sigint_is_main_thread() ||
      pthread_sigmask(SIG_BLOCK, NULL, &blocked) != 0 || sigismember(&blocked, SIGINT))
    return;
  sigint_main_thread = pthread_self();
  sigint_process = getpid();
  sigint_handler = action.sa_handler;
  /* Lua 5.3 has its handler reset. Left to the system, that would make the forwarded signal fatal.
   */
  sigint_is_for_once = action.sa_flags & SA_RESETHAND;
  action.sa_flags &= ~SA_RESETHAND;
  action.sa_handler = sigint_forward;
  sigaction(SIGINT, &action, NULL);
}
