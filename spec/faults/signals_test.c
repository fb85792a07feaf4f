/* Every wait from C, under a storm of signals. */
#include "waits.h"

#include <stdatomic.h>

enum { SIGNALS = 5 };

static struct world world;
static _Atomic bool released, ended;

static int release_body(tram_tx *tx, void *none) {
  tram_store(tx, world.words, 1);
  return (void)none, tram_queue_put(world.empty, 1, 0) || tram_semaphore_release(world.barred) ||
                         tram_queue_take(world.full, &(tram_word){0}, 0) ||
                         tram_promise_resolve(world.open, 1);
}

/* Ends every kind of wait. */
static void *release(void *none) {
  storm_await(SIGNALS);
  released = true;
  CHECK(tram_atomic(release_body, NULL) == 0);
  while (!ended) {
    CHECK(tram_cond_notify_one(world.cond) == 0);
    tram_barrier_wait(world.pair, 0.0002);
  }
  return none;
}

static void weather(const struct call *wait) {
  const double seconds = 0.002;
  world_open(&world);
  released = ended = false;
  for (long enough = storm_count() + SIGNALS; storm_count() < enough;) {
    double start = tram_now();
    CHECK(wait->make(&world, seconds) == TRAM_ETIMEOUT && tram_now() - start >= seconds);
  }
  pthread_t releaser = start_thread(release, NULL);
  CHECK(wait->make(&world, TRAM_FOREVER) == 0 && released);
  ended = true;
  join_thread(releaser);
  world_close(&world);
}

/* ---- The waits inside a commit: for a slow reader, and for an irrevocable transaction ---- */

static _Atomic bool lingering;

static int linger_body(tram_tx *tx, void *irrevocably) {
  if (irrevocably) tram_irrevocable(tx);
  tram_load(tx, &world.words[8]);
  lingering = true;
  storm_await(SIGNALS);
  released = true;
  return 0;
}

static void *linger(void *irrevocably) {
  CHECK(tram_atomic(linger_body, irrevocably) == 0);
  return NULL;
}

static int write_body(tram_tx *tx, void *word) {
  tram_store(tx, word, tram_load(tx, word) + 1);
  return 0;
}

static void weather_commit(bool behind_irrevocable) {
  released = lingering = false;
  pthread_t other = start_thread(linger, behind_irrevocable ? &world : NULL);
  while (!lingering) storm_await(1);
  tram_options options = {.flags = behind_irrevocable ? TRAM_NO_PRIVATIZE : 0};
  CHECK(tram_atomic_with(&options, write_body, world.words) == 0 && released);
  join_thread(other);
}

int main(void) {
  for (int restart = 0; restart < 2; restart++) {
    storm_begin(restart);
    for (size_t i = 0; i < COUNT(waits); i++) {
      weather(&waits[i]);
      test_passed(waits[i].name);
    }
    weather_commit(false);
    test_passed("quiescence");
    weather_commit(true);
    test_passed("a commit behind an irrevocable transaction");
    storm_end();
  }
  return tests_end();
}
