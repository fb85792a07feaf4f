/* A bounded buffer in GCC's transactional blocks, with each way to wait, and its composition.
 *
 *   gcc -fgnu-tm itm_buffer.c $(pkg-config --cflags --libs tram-itm)
 *
 * They are from Chao Wang, "Practical Condition Synchronization for Transactional Memory". On an
 * empty buffer, Produce1Consume2 blocks in its second get, and shows nothing of its first half. */
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <tram_itm.h>

enum { CAPACITY = 4, ITEMS = 1000 };

static enum { RETRY, AWAIT, WAIT_PRED, WAYS } way;
static const char *const way_names[WAYS] = {"Retry", "Await", "WaitPred"};

static struct {
  int items[CAPACITY];
  int first, count;
} buffer;

static bool in_progress;

__attribute__((transaction_safe)) static int count_is_not(const void *count) {
  return buffer.count != *(const int *)count;
}

__attribute__((transaction_safe)) static void wait_while_count_is(int count) {
  if (buffer.count != count) return;
  if (way == RETRY) tram_itm_retry();
  if (way == AWAIT) tram_itm_await(&(tram_span){&buffer.count, sizeof buffer.count}, 1);
  tram_itm_wait_pred(count_is_not, &count, sizeof count);
}

__attribute__((transaction_safe, noinline)) static void put(int item) {
  __transaction_atomic {
    wait_while_count_is(CAPACITY);
    buffer.items[(buffer.first + buffer.count++) % CAPACITY] = item;
  }
}

__attribute__((transaction_safe, noinline)) static int get(void) {
  __transaction_atomic {
    wait_while_count_is(0);
    int item = buffer.items[buffer.first];
    buffer.first = (buffer.first + 1) % CAPACITY;
    buffer.count--;
    return item;
  }
}

static void *produce(void *arg) {
  for (int item = 1; item <= ITEMS; item++) put(item);
  return arg;
}

static void *produce1_consume2(void *arg) {
  int *taken = arg;
  __transaction_atomic {
    in_progress = true;
    put(1);
    taken[0] = get();
    taken[1] = get();
    in_progress = false;
  }
  return NULL;
}

static pthread_t start(void *(*run)(void *), void *arg) {
  pthread_t thread;
  if (pthread_create(&thread, NULL, run, arg) == 0) return thread;
  fputs("itm_buffer: cannot start a thread\n", stderr);
  exit(1);
}

static void pass_items(void) {
  pthread_t producer = start(produce, NULL);
  long sum = 0;
  for (int i = 0; i < ITEMS; i++) sum += get();
  pthread_join(producer, NULL);
  printf("%s: the items add up to %ld\n", way_names[way], sum);
}

static void compose(void) {
  int taken[2], count;
  bool is_busy;
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  pthread_t thread = start(produce1_consume2, taken);
  /* Only a demonstration needs to know that another thread is asleep. */
  while (tram_stat(TRAM_SLEEPS) == sleeps) sched_yield();
  __transaction_atomic {
    is_busy = in_progress;
    count = buffer.count;
  }
  printf("  while Produce1Consume2 sleeps: in progress = %d, items = %d\n", is_busy, count);
  put(2); /* the other thread's put was undone, so this item is ahead of it */
  pthread_join(thread, NULL);
  printf("  it took %d, then %d\n", taken[0], taken[1]);
}

int main(void) {
  for (way = RETRY; way < WAYS; way++) {
    pass_items();
    compose();
  }
  return 0;
}
