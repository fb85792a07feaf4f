#include "deadlock.h"

#include "../os/list.h"
#include "../os/threads.h"

#include <pthread.h>

struct idler {
  struct link link;
  long id;
  struct parker *parker;
  uint32_t signals;
  bool is_script;
};

/* A thread is still in the system's list for a moment after it has left Tram. Its number could be
 * used again by and by, so it is excused only for so long. */
enum { LEAVERS = 256 };
#define LEAVING_TAKES ((nanos_t)5 * NANOS_PER_SECOND)

static struct {
  pthread_mutex_t mutex;
  _Atomic bool is_wanted;
  bool is_enabled;
  struct link idlers;
  size_t threads, idle, scripts, leavers_ever;
  struct {
    long id;
    nanos_t when;
  } leavers[LEAVERS];
} deadlock = {.mutex = PTHREAD_MUTEX_INITIALIZER, .idlers = LIST_EMPTY_AT(deadlock.idlers)};

static bool deadlock_accounts_for(long id) {
  for (struct link *link = deadlock.idlers.next; link != &deadlock.idlers; link = link->next)
    if (CONTAINER_OF(link, struct idler, link)->id == id) return true;
  for (size_t i = 0; i < LEAVERS; i++)
    if (deadlock.leavers[i].id == id && clock_now() - deadlock.leavers[i].when < LEAVING_TAKES)
      return true;
  return false;
}

static void deadlock_check(void) {
  if (!deadlock.is_enabled || !deadlock.scripts || deadlock.idle != deadlock.threads) return;
  const struct idler *script = NULL;
  for (struct link *link = deadlock.idlers.next; link != &deadlock.idlers; link = link->next) {
    const struct idler *idler = CONTAINER_OF(link, struct idler, link);
    if (parker_signals(idler->parker) & idler->signals) return;
    if (idler->is_script && (!script || thread_is_main(idler->id))) script = idler;
  }
  if (!script || !threads_all(deadlock_accounts_for)) return;
  parker_signal(script->parker, PARKER_DEADLOCKED);
}

bool deadlock_detect(bool enabled) {
  pthread_mutex_lock(&deadlock.mutex);
  bool before = deadlock.is_enabled;
  deadlock.is_enabled = enabled;
  atomic_store(&deadlock.is_wanted, true);
  pthread_mutex_unlock(&deadlock.mutex);
  return before;
}

void deadlock_thread_begins(void) {
  pthread_mutex_lock(&deadlock.mutex);
  deadlock.threads++;
  pthread_mutex_unlock(&deadlock.mutex);
}

void deadlock_thread_ends(bool is_calling_thread) {
  pthread_mutex_lock(&deadlock.mutex);
  deadlock.threads--;
  if (is_calling_thread && deadlock.is_enabled) {
    size_t place = deadlock.leavers_ever++ % LEAVERS;
    deadlock.leavers[place].id = thread_id();
    deadlock.leavers[place].when = clock_now();
    deadlock_check();
  }
  pthread_mutex_unlock(&deadlock.mutex);
}

void deadlock_wait(struct parker *parker, uint32_t signals, nanos_t deadline,
                   enum sleep_kind kind) {
  if (kind == SLEEP_TIMED || !atomic_load_explicit(&deadlock.is_wanted, memory_order_relaxed)) {
    parker_wait(parker, signals, deadline);
    return;
  }
  struct idler idler = {.id = thread_id(),
                        .parker = parker,
                        .signals = signals | PARKER_DEADLOCKED,
                        .is_script = kind == SLEEP_OF_SCRIPT};
  pthread_mutex_lock(&deadlock.mutex);
  list_append(&deadlock.idlers, &idler.link);
  deadlock.idle++;
  deadlock.scripts += idler.is_script;
  deadlock_check();
  pthread_mutex_unlock(&deadlock.mutex);

  parker_wait(parker, idler.signals, deadline);

  pthread_mutex_lock(&deadlock.mutex);
  list_remove(&idler.link);
  deadlock.idle--;
  deadlock.scripts -= idler.is_script;
  pthread_mutex_unlock(&deadlock.mutex);
}
