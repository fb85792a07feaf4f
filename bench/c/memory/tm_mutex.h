/* One mutex around every body. */
#include <pthread.h>

#include "../harness.h"
#include "tm_plain.h"

static struct {
  _Alignas(BENCH_APART) pthread_mutex_t mutex;
} tm_global = {PTHREAD_MUTEX_INITIALIZER};

#define TM_RUN(body, request, read_only)                                                           \
  do {                                                                                             \
    pthread_mutex_lock(&tm_global.mutex);                                                          \
    body(NULL, request);                                                                           \
    pthread_mutex_unlock(&tm_global.mutex);                                                        \
  } while (0)
