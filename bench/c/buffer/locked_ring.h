/* A ring under a mutex, with a condition variable for each side. It wakes one thread for each item,
 * and does so after unlocking, so that the woken thread does not run into the mutex.
 *
 * The file that includes this one first defines the type `condition`, and condition_init,
 * condition_wait and condition_signal. */
#include <pthread.h>

#include "../harness.h"
#include "buffer.h"

static struct {
  _Alignas(BENCH_APART) pthread_mutex_t mutex;
  size_t count, head, tail;
  size_t capacity;
  uintptr_t *slots;
  condition not_full, not_empty;
} ring = {.mutex = PTHREAD_MUTEX_INITIALIZER};

void buffer_create(size_t capacity) {
  ring.capacity = capacity;
  ring.slots = bench_alloc(capacity * sizeof *ring.slots);
  condition_init(&ring.not_full);
  condition_init(&ring.not_empty);
}

void buffer_put(uintptr_t item) {
  pthread_mutex_lock(&ring.mutex);
  while (ring.count == ring.capacity) condition_wait(&ring.not_full, &ring.mutex);
  ring.slots[ring.tail] = item;
  if (++ring.tail == ring.capacity) ring.tail = 0;
  ring.count++;
  pthread_mutex_unlock(&ring.mutex);
  condition_signal(&ring.not_empty);
}

uintptr_t buffer_take(void) {
  pthread_mutex_lock(&ring.mutex);
  while (ring.count == 0) condition_wait(&ring.not_empty, &ring.mutex);
  uintptr_t item = ring.slots[ring.head];
  if (++ring.head == ring.capacity) ring.head = 0;
  ring.count--;
  pthread_mutex_unlock(&ring.mutex);
  condition_signal(&ring.not_full);
  return item;
}
