/* Tram's condition variables under a pthread mutex. */
#include <tram.h>

#include "../harness.h"

typedef tram_cond *condition;

static void condition_init(condition *cond) {
  *cond = tram_cond_new(TRAM_FIFO);
  bench_check(*cond != NULL, "out of memory");
}

static void condition_signal(condition *cond) {
  bench_check(tram_cond_notify_one(*cond) == 0, "a notification failed");
}

static void condition_wait(condition *cond, pthread_mutex_t *mutex) {
  bench_check(tram_cond_wait_mutex(*cond, mutex, TRAM_FOREVER, 0) == 0, "a wait failed");
}

#include "locked_ring.h"
