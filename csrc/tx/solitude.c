#include "solitude.h"

#include <pthread.h>

enum { SOLITUDE_MOST_SETBACKS = 8 };

INTERNAL_DEFINE struct solitude solitude;
static pthread_mutex_t solitude_mutex = PTHREAD_MUTEX_INITIALIZER;

COLD void solitude_end(void) {
  pthread_mutex_lock(&solitude_mutex);
  if (atomic_load(&solitude.holder)) {
    atomic_store(&solitude.holder, &solitude);
    fence_others();
    for (unsigned steps = 0; atomic_load(&solitude.is_committing);) cpu_wait_step(&steps);
    atomic_store(&solitude.holder, NULL);
  }
  pthread_mutex_unlock(&solitude_mutex);
}

void solitude_give_up(const tram_tx *tx) {
  const void *holder = tx;
  if (solitude_is_held(tx)) atomic_compare_exchange_strong(&solitude.holder, &holder, NULL);
}

static void solitude_take(tram_tx *tx) {
  const struct activity *own = &tx->activity[MEMORY_PLAIN];
  if (!activity_is_alone(own)) return;
  pthread_mutex_lock(&solitude_mutex);
  if (!atomic_load(&solitude.holder)) {
    atomic_store(&solitude.holder, tx);
    if (fence_try_others() && activity_is_alone(own))
      sharing_forget(own);
    else
      atomic_store(&solitude.holder, NULL);
  }
  pthread_mutex_unlock(&solitude_mutex);
}

/* Both sides pay microseconds, so a thread that keeps losing it waits ever longer to try again. */
NOINLINE void solitude_seek(tram_tx *tx) {
  struct solitude_seeker *seeker = &tx->seeker;
  if (!fence_is_asymmetric) return;
  if (solitude_is_held(tx)) {
    *seeker = (struct solitude_seeker){0};
    if (!atomic_load(&single_thread.lasts)) tx_resume_if_only_one(tx);
  } else if (seeker->has_tried) {
    seeker->has_tried = false;
    seeker->setbacks += seeker->setbacks < SOLITUDE_MOST_SETBACKS;
    seeker->looks_to_skip = 1U << seeker->setbacks;
  } else if (seeker->looks_to_skip) {
    seeker->looks_to_skip--;
  } else {
    uint32_t others = activity_fingerprint(&tx->activity[MEMORY_PLAIN]);
    seeker->has_tried = others == seeker->others;
    seeker->others = others;
    if (seeker->has_tried) solitude_take(tx);
  }
}
