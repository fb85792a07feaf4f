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
static void (*_Atomic sigint_handler)(int);
static struct parker *_Atomic sigint_parker; /* the main thread's */

static bool sigint_is_for_this_thread(void) {
  return sigint_handler && pthread_equal(pthread_self(), sigint_main_thread);
}

static void sigint_note(int number) {
  /* Its owner is running this, so there is nobody to wake. */
  struct parker *parker = sigint_is_for_this_thread() ? sigint_parker : NULL;
  if (parker) atomic_fetch_or(&parker->bits, PARKER_SIGINT);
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

void sigint_wrap_handler(void) {
  struct sigaction action;
  if (sigaction(SIGINT, NULL, &action) != 0 || (action.sa_flags & SA_SIGINFO) ||
      action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN ||
      action.sa_handler == sigint_note || !sigint_is_main_thread())
    return;
  sigint_main_thread = pthread_self();
  sigint_handler = action.sa_handler;
  action.sa_handler = sigint_note;
  sigaction(SIGINT, &action, NULL);
}
