#include "interrupt.h"

#include "raise.h"

#include <signal.h>

/* The thread's lane. Unlike a thread-local of a loaded module, a key is read without allocating. */
static pthread_key_t interrupt_key;
static bool interrupt_has_key;
static struct sigaction interrupt_previous;

static void interrupt_hook(lua_State *L, lua_Debug *where) {
  (void)where;
  lua_sethook(L, NULL, 0, 0);
  /* If a blocking call has raised it already, what runs now is cleaning up. */
  if (!tx_of_thread->home->thread.cancel_raised) raise_status(L, TRAM_ECANCELLED);
}

static bool interrupt_if_cancelled(struct lane *lane) {
  lua_State *L = atomic_load(&lane->interruptible);
  if (!L || !atomic_load(&lane->tx->thread.cancelled)) return false;
  lua_sethook(L, interrupt_hook, LUA_MASKCOUNT, 1);
  return true;
}

static void interrupt_on_signal(int number, siginfo_t *info, void *context) {
  struct lane *lane = pthread_getspecific(interrupt_key);
  if (lane && interrupt_if_cancelled(lane)) return;
  if (interrupt_previous.sa_handler == SIG_DFL || interrupt_previous.sa_handler == SIG_IGN) return;
  if (interrupt_previous.sa_flags & SA_SIGINFO)
    interrupt_previous.sa_sigaction(number, info, context);
  else
    interrupt_previous.sa_handler(number);
}

static void interrupt_make_key(void) {
  interrupt_has_key = pthread_key_create(&interrupt_key, NULL) == 0;
}

static bool interrupt_key_is_ready(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, interrupt_make_key);
  return interrupt_has_key;
}

static void interrupt_install_handler(void) {
  struct sigaction action = {.sa_sigaction = interrupt_on_signal,
                             .sa_flags = SA_SIGINFO | SA_RESTART};
  sigemptyset(&action.sa_mask);
  sigaction(SIGURG, NULL, &interrupt_previous);
  sigaction(SIGURG, &action, NULL);
}

void interrupt_lane(struct lane *lane) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  tx_cancel_thread(lane->tx);
  /* A lane that is not yet interruptible will find the bit when it becomes so. */
  if (!atomic_load(&lane->interruptible) || !interrupt_key_is_ready()) return;
  pthread_once(&once, interrupt_install_handler);
  pthread_kill(lane->thread, SIGURG);
}

void interrupt_allow(struct lane *lane, lua_State *L) {
  if (interrupt_key_is_ready()) pthread_setspecific(interrupt_key, L ? lane : NULL);
  atomic_store(&lane->interruptible, L);
  if (!L) return;
  sigset_t urgent;
  sigemptyset(&urgent);
  sigaddset(&urgent, SIGURG);
  pthread_sigmask(SIG_UNBLOCK, &urgent, NULL);
  interrupt_if_cancelled(lane);
}
