/* pthread's condition variables under a mutex. */
#include <pthread.h>

typedef pthread_cond_t condition;

static void condition_init(condition *cond) { pthread_cond_init(cond, NULL); }
static void condition_signal(condition *cond) { pthread_cond_signal(cond); }

static void condition_wait(condition *cond, pthread_mutex_t *mutex) {
  pthread_cond_wait(cond, mutex);
}

#include "locked_ring.h"
