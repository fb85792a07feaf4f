#include "cancel.h"

#include "../call/cancelled.h"
#include "../vm/raise.h"
#include "../vm/script.h"

#include <signal.h>

INTERNAL_DEFINE THREAD_LOCAL struct lane *cancel_own_lane;

/* ---- The hook ---- */

enum { HOOK_EVERY = 50, GRACE_HOOKS = 200 };
#define GRACE_SECONDS 0.1

/* Whether the coroutine may still be dealing with an item that it took before it was cancelled. */
static bool cancel_is_in_grace(struct cancel_delivery *delivery) {
  if (!delivery->takes_items) return false;
  if (!delivery->grace_hooks++) delivery->grace_ends = clock_after(clock_now(), GRACE_SECONDS);
  return delivery->grace_hooks <= GRACE_HOOKS && clock_now() < delivery->grace_ends;
}

/* luv ends the process if a callback raises. So in one, this asks the loop to stop instead. */
static bool cancel_stops_luv(lua_State *L) {
  int top = lua_gettop(L);
  bool is_in_loop = false;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, "luv") == LUA_TTABLE && lua_getfield(L, -1, "run") == LUA_TFUNCTION) {
    lua_Debug frame;
    for (int level = 0; !is_in_loop && lua_getstack(L, level, &frame); level++) {
      lua_getinfo(L, "f", &frame);
      is_in_loop = lua_rawequal(L, -1, -2);
      lua_pop(L, 1);
    }
    if (is_in_loop && lua_getfield(L, -2, "stop") == LUA_TFUNCTION) lua_call(L, 0, 0);
  }
  lua_settop(L, top);
  return is_in_loop;
}

static void cancel_hook(lua_State *L, lua_Debug *where) {
  tram_tx *tx = tx_of_thread;
  if (tx && cancelled_is_pending(tx)) {
    lua_getinfo(L, "S", where);
    bool is_ours = strcmp(where->source, SCRIPT_CHUNK_NAME) == 0;
    if (cancel_stops_luv(L) || is_ours || cancel_is_in_grace(&tx_owner(tx)->delivery) ||
        !cancelled_may_raise(L, tx)) {
      /* A loop that is mostly in Tram's code must not be met there every time. */
      lua_sethook(L, cancel_hook, LUA_MASKCOUNT, is_ours ? 1 : HOOK_EVERY);
      return;
    }
    lua_sethook(L, NULL, 0, 0);
    raise_status(L, TRAM_ECANCELLED);
  }
  lua_sethook(L, NULL, 0, 0);
  /* The signal may have come just before that. */
  if (tx && cancelled_is_pending(tx)) lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
}

void cancel_check(lua_State *L, const tram_tx *tx) {
  fence_lightly(); /* the handler runs on this thread */
  if (cancelled_is_pending(tx)) lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
}

lua_State *cancel_aim(lua_State *L) {
  if (!cancel_own_lane) return NULL;
  lua_State *previous = atomic_load_explicit(&cancel_own_lane->interruptible, memory_order_relaxed);
  atomic_store_explicit(&cancel_own_lane->interruptible, L, memory_order_relaxed);
  return previous;
}

/* ---- The signal ---- */

/* The thread's lane. A thread-local of a loaded module cannot be read in a handler everywhere. */
static pthread_key_t cancel_key;
static bool cancel_has_key;
static struct sigaction cancel_previous;

static void cancel_on_signal(int number, siginfo_t *info, void *context) {
  struct lane *lane = pthread_getspecific(cancel_key);
  lua_State *L = lane ? atomic_load(&lane->interruptible) : NULL;
  if (L && atomic_load(&lane->tx->thread->own.cancelled)) {
    lua_sethook(L, cancel_hook, LUA_MASKCOUNT, 1);
  } else if (cancel_previous.sa_handler != SIG_DFL && cancel_previous.sa_handler != SIG_IGN) {
    if (cancel_previous.sa_flags & SA_SIGINFO)
      cancel_previous.sa_sigaction(number, info, context);
    else
      cancel_previous.sa_handler(number);
  }
}

static void cancel_make_key(void) { cancel_has_key = pthread_key_create(&cancel_key, NULL) == 0; }

static bool cancel_key_is_ready(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, cancel_make_key);
  return cancel_has_key;
}

static void cancel_install_handler(void) {
  struct sigaction action = {.sa_sigaction = cancel_on_signal, .sa_flags = SA_SIGINFO | SA_RESTART};
  sigemptyset(&action.sa_mask);
  sigaction(SIGURG, NULL, &cancel_previous);
  sigaction(SIGURG, &action, NULL);
}

void cancel_lane(struct lane *lane) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  if (!thread_cancel(lane->tx->thread)) return;
  /* A lane that is not yet interruptible will find the flag when it becomes so. */
  if (!atomic_load(&lane->interruptible) || !cancel_key_is_ready()) return;
  pthread_once(&once, cancel_install_handler);
  pthread_kill(lane->thread, SIGURG);
}

void cancel_allow(struct lane *lane, lua_State *L) {
  cancel_own_lane = L ? lane : NULL;
  if (cancel_key_is_ready()) pthread_setspecific(cancel_key, cancel_own_lane);
  atomic_store(&lane->interruptible, L);
  if (!L) return;
  sigset_t urgent;
  sigemptyset(&urgent);
  sigaddset(&urgent, SIGURG);
  pthread_sigmask(SIG_UNBLOCK, &urgent, NULL);
  cancel_check(L, lane->tx);
}
