#include "interrupt.h"

#include <signal.h>

/* The thread's interrupt. A thread-local of a loaded module cannot be read in a handler everywhere.
 */
static pthread_key_t interrupt_key;
static bool interrupt_has_key;

/* A ring of the actions that ours has displaced. */
enum { INTERRUPT_DISPLACED = 8 };
static struct sigaction interrupt_displaced[INTERRUPT_DISPLACED];
static _Atomic unsigned interrupt_displacements;

/* A handler that had displaced ours may pass the signal back. It then goes to the one before, and
 * not round in a circle: si_errno, which arrives as 0, counts the handlers that it is inside. */
static void interrupt_pass_on(int number, siginfo_t *info, void *context) {
  unsigned count = interrupt_displacements, depth = info ? (unsigned)info->si_errno : 0;
  if (!info || depth >= count || depth >= INTERRUPT_DISPLACED - 1) return;
  const struct sigaction *action = &interrupt_displaced[(count - 1 - depth) % INTERRUPT_DISPLACED];
  if (action->sa_handler == SIG_DFL || action->sa_handler == SIG_IGN) return;
  info->si_errno++;
  if (action->sa_flags & SA_SIGINFO)
    action->sa_sigaction(number, info, context);
  else
    action->sa_handler(number);
  info->si_errno--;
}

static void interrupt_on_signal(int number, siginfo_t *info, void *context) {
  struct interrupt *self = pthread_getspecific(interrupt_key);
  if (self && atomic_exchange(&self->is_due, false))
    self->handle(self);
  else
    interrupt_pass_on(number, info, context);
}

/* Go's threads may have next to no stack, so its runtime demands SA_ONSTACK of every handler. */
static void interrupt_take_signal(void) {
  struct sigaction own = {.sa_sigaction = interrupt_on_signal,
                          .sa_flags = SA_SIGINFO | SA_RESTART | SA_ONSTACK},
                   found;
  sigemptyset(&own.sa_mask);
  if (sigaction(SIGURG, NULL, &found) != 0) return;
  if (found.sa_sigaction != interrupt_on_signal) {
    interrupt_displaced[interrupt_displacements % INTERRUPT_DISPLACED] = found;
    interrupt_displacements++;
  } else if ((found.sa_flags & own.sa_flags) == own.sa_flags) {
    return;
  }
  sigaction(SIGURG, &own, NULL);
}

static void interrupt_make_key(void) {
  interrupt_has_key = pthread_key_create(&interrupt_key, NULL) == 0;
}

static void interrupt_mask(int how) {
  sigset_t urgent;
  sigemptyset(&urgent);
  sigaddset(&urgent, SIGURG);
  pthread_sigmask(how, &urgent, NULL);
}

void interrupt_accept(struct interrupt *self, void (*handle)(struct interrupt *self)) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, interrupt_make_key);
  self->handle = handle;
  self->thread = pthread_self();
  if (interrupt_has_key && pthread_setspecific(interrupt_key, self) == 0)
    interrupt_mask(SIG_UNBLOCK);
}

/* A signal that is on its way then ends with the thread. */
void interrupt_refuse(void) { interrupt_mask(SIG_BLOCK); }

void interrupt_send(struct interrupt *self) {
  if (!interrupt_has_key) return;
  interrupt_take_signal();
  atomic_store(&self->is_due, true);
  pthread_kill(self->thread, SIGURG);
}
