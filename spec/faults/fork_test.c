/* What the child of a fork may do. Its exit status tells the parent how that went. */
#include "waits.h"

#include <stdatomic.h>
#include <sys/wait.h>
#include <unistd.h>

static struct world world;

static void in_child(void (*run)(void)) {
  int status = -1;
  pid_t child = fork();
  if (child == 0) {
    run();
    _exit(0);
  }
  CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void *put_one(void *none) {
  CHECK(tram_queue_put(world.empty, 7, 0) == 0);
  return none;
}

static void work(void) {
  for (size_t i = 0; i < COUNT(waits); i++) CHECK(waits[i].make(&world, 0.0003) == TRAM_ETIMEOUT);
  pthread_t putter = start_thread(put_one, NULL);
  CHECK(wait_take(&world, TRAM_FOREVER) == 0);
  join_thread(putter);
  CHECK(tram_queue_close(world.items) == 0);
}

static int count_body(tram_tx *tx, void *word) {
  tram_store(tx, word, tram_load(tx, word) + 1);
  return 0;
}

/* Often enough for a thread to find that it is alone. */
enum { LONG_ALONE = 5000 };

static void *count_long(void *word) {
  for (int i = 0; i < LONG_ALONE; i++) CHECK(tram_atomic(count_body, word) == 0);
  return NULL;
}

static tram_word count;

static void count_on_two_threads(void) {
  pthread_t other = start_thread(count_long, &count);
  count_long(&count);
  join_thread(other);
  CHECK(count == (tram_word)3 * LONG_ALONE);
}

static void be_refused(void) {
  for (size_t i = 0; i < COUNT(waits); i++)
    CHECK(waits[i].make(&world, TRAM_FOREVER) == TRAM_EFORKED);
  CHECK(tram_stat(TRAM_OBJECTS) > 0 && tram_engine());
  world_close(&world);
}

static void run_a_program(void) {
  execl("/bin/sh", "sh", "-c", "exit 0", (char *)NULL);
  _exit(1);
}

static _Atomic bool holding, may_end;

static int hold_body(tram_tx *tx, void *none) {
  tram_irrevocable(tx);
  tram_store(tx, &world.words[9], 0);
  holding = true;
  while (!may_end) sched_yield();
  return (void)none, 0;
}

static void *hold(void *none) {
  CHECK(tram_atomic(hold_body, NULL) == 0);
  return none;
}

int main(void) {
  world_open(&world);
  uint64_t before = world_state(&world);
  in_child(work);
  CHECK(world_state(&world) == before);
  test_passed("the child of a process with one thread works fully, on copies");

  pthread_t holder = start_thread(hold, NULL);
  while (!holding) sched_yield();
  in_child(be_refused);
  test_passed("the child refuses calls, while a thread of the parent holds off all writers");
  in_child(run_a_program);
  test_passed("that child may exec");
  may_end = true;
  join_thread(holder);

  in_child(work);
  test_passed("the child works again once that thread has ended");

  count_long(&count);
  in_child(count_on_two_threads);
  test_passed("the child of a thread that was long alone may start another");
  world_close(&world);
  return tests_end();
}
