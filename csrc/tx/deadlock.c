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

#define RECOUNT_FIRST_AFTER ((nanos_t)200000)
#define RECOUNT_AT_LEAST_EVERY ((nanos_t)4 * NANOS_PER_SECOND)

static struct {
  pthread_mutex_t mutex;
  _Atomic bool is_wanted;
  bool is_enabled;
  struct link idlers;
  size_t threads, idle, scripts;
  nanos_t recount_after; /* 0 if something has happened since the last count */
} deadlock = {.mutex = PTHREAD_MUTEX_INITIALIZER, .idlers = LIST_EMPTY_AT(deadlock.idlers)};

/* If all of Tram's threads are asleep for good, the one to tell. */
static const struct idler *deadlock_suspect(void) {
  if (!deadlock.is_enabled || !deadlock.scripts || deadlock.idle != deadlock.threads) return NULL;
  const struct idler *script = NULL;
  for (struct link *link = deadlock.idlers.next; link != &deadlock.idlers; link = link->next) {
    const struct idler *idler = CONTAINER_OF(link, struct idler, link);
    if (parker_signals(idler->parker) & idler->signals) return NULL;
    if (idler->is_script && (!script || thread_is_main(idler->id))) script = idler;
  }
  return script;
}

/* Returns when the caller, which is `own` or is ending, has to count again. */
static nanos_t deadlock_check(const struct idler *own) {
  const struct idler *script = deadlock_suspect();
  size_t count = script ? threads_count() : 0;
  if (!count) return NEVER;
  if (count == deadlock.idle || script != own) {
    parker_signal(script->parker, count == deadlock.idle ? PARKER_DEADLOCKED : PARKER_RECOUNT);
    return NEVER;
  }
  nanos_t *after = &deadlock.recount_after;
  *after = !*after                               ? RECOUNT_FIRST_AFTER
           : *after < RECOUNT_AT_LEAST_EVERY / 2 ? *after * 2
                                                 : RECOUNT_AT_LEAST_EVERY;
  return clock_now() + *after;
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

void deadlock_thread_ends(void) {
  pthread_mutex_lock(&deadlock.mutex);
  deadlock.threads--;
  deadlock.recount_after = 0;
  deadlock_check(NULL);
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
  nanos_t recount = deadlock_check(&idler);
  pthread_mutex_unlock(&deadlock.mutex);

  parker_wait(parker, idler.signals | PARKER_RECOUNT, recount < deadline ? recount : deadline);

  pthread_mutex_lock(&deadlock.mutex);
  parker_clear(parker, PARKER_RECOUNT);
  if (parker_signals(parker) & idler.signals) deadlock.recount_after = 0;
  list_remove(&idler.link);
  deadlock.idle--;
  deadlock.scripts -= idler.is_script;
  pthread_mutex_unlock(&deadlock.mutex);
}
