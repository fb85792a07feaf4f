/* Helpers for the C tests. Include it first.
 *
 * cmocka's assertions leave by longjmp and are not thread-safe, so threads and bodies report
 * through results and counters, and only the main thread asserts, outside any transaction. */
#ifndef TRAM_SPEC_SUPPORT_H
#define TRAM_SPEC_SUPPORT_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <cmocka.h>
#include <tram.h>

#define UNUSED __attribute__((unused))
#define COUNT(array) (sizeof(array) / sizeof *(array))

/* ---- Tests ---- */

/* Seconds after which a test counts as hung, and SIGALRM ends the process. */
#define PATIENCE 60

/* A timeout that is meant to expire. */
#define BRIEF 0.02

/* More threads than a small machine has cores. */
enum { CROWD = 8 };

/* Results for bodies: one that fails on purpose, and one that saw what it never should. */
enum { REFUSED = 7, BROKEN = 8 };

static inline int start_watchdog(void **state UNUSED) {
  alarm(PATIENCE);
  return 0;
}

#define TEST(name) static void name(void **state UNUSED)
#define CASE(name) cmocka_unit_test_setup(name, start_watchdog)
#define RUN_CASES(topic, ...)                                                                      \
  int main(void) {                                                                                 \
    const struct CMUnitTest cases[] = {__VA_ARGS__};                                               \
    return cmocka_run_group_tests_name(topic, cases, NULL, NULL) != 0;                             \
  }

#define assert_ok(call) assert_int_equal(call, 0)

/* A repeatable number below `limit`. */
static inline uint32_t random_below(uint64_t *seed, uint32_t limit) {
  *seed = *seed * 6364136223846793005U + 1442695040888963407U;
  return (uint32_t)(*seed >> 33) % limit;
}

/* ---- Small transactions ---- */

static inline void add(tram_tx *tx, tram_word *word, tram_word amount) {
  tram_store(tx, word, tram_load(tx, word) + amount);
}

static inline int do_nothing(tram_tx *tx UNUSED, void *arg UNUSED) { return 0; }

static inline int increment(tram_tx *tx, void *word) {
  add(tx, word, 1);
  return 0;
}

static inline int increment_and_refuse(tram_tx *tx, void *word) {
  add(tx, word, 1);
  return REFUSED;
}

static inline int increment_and_block(tram_tx *tx, void *word) {
  add(tx, word, 1);
  tram_retry(tx);
}

/* Stores the value that is already there. */
static inline int rewrite(tram_tx *tx, void *word) {
  add(tx, word, 0);
  return 0;
}

static inline int await_nonzero(tram_tx *tx, void *word) {
  if (!tram_load(tx, word)) tram_retry(tx);
  return 0;
}

/* Blocks until the word is above zero, and takes one from it. */
static inline int decrement(tram_tx *tx, void *word) {
  await_nonzero(tx, word);
  add(tx, word, (tram_word)-1);
  return 0;
}

/* tram_atomic that does not wait for other transactions, so it returns while one is paused. */
static inline int atomic_no_wait(tram_body *body, void *arg) {
  return tram_atomic_with(&(tram_options){.flags = TRAM_NO_PRIVATIZE}, body, arg);
}

/* ---- Threads ---- */

/* Waits without Tram: it is not counted as a sleep, and it can pause a body. */
#define SPIN_UNTIL(condition)                                                                      \
  while (!(condition)) sched_yield()

struct thread {
  pthread_t id;
  int (*run)(void *arg); /* or NULL, to run `body` with tram_atomic */
  tram_body *body;
  void *arg;
  int result;
  atomic_bool done;
};

static inline void *thread_main(void *arg) {
  struct thread *self = arg;
  self->result = self->run ? self->run(self->arg) : tram_atomic(self->body, self->arg);
  self->done = true;
  return NULL;
}

static inline struct thread *launch(int (*run)(void *), tram_body *body, void *arg) {
  struct thread *thread = malloc(sizeof *thread);
  if (!thread) abort();
  *thread = (struct thread){.run = run, .body = body, .arg = arg};
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, (size_t)256 * 1024);
  int error = pthread_create(&thread->id, &attributes, thread_main, thread);
  pthread_attr_destroy(&attributes);
  if (error) {
    fprintf(stderr, "cannot start a thread: %s\n", strerror(error));
    abort();
  }
  return thread;
}

static inline struct thread *start(int (*run)(void *), void *arg) { return launch(run, NULL, arg); }

static inline struct thread *start_atomic(tram_body *body, void *arg) {
  return launch(NULL, body, arg);
}

/* Starts a transaction that will block, and returns once it sleeps. */
static inline struct thread *start_sleeper(tram_body *body, void *arg) {
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  struct thread *thread = start_atomic(body, arg);
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
  return thread;
}

/* Joins and frees the thread, and returns its result. */
static inline int finish(struct thread *thread) {
  pthread_join(thread->id, NULL);
  int result = thread->result;
  free(thread);
  return result;
}

/* Finishes them all, and returns how many had a nonzero result. */
static inline int count_failures(struct thread **threads, size_t count) {
  int failures = 0;
  for (size_t i = 0; i < count; i++) failures += finish(threads[i]) != 0;
  return failures;
}

/* Runs `run(arg)` on CROWD threads at once, and returns how many had a nonzero result. */
static inline int run_crowd(int (*run)(void *), void *arg) {
  struct thread *threads[CROWD];
  for (size_t i = 0; i < CROWD; i++) threads[i] = start(run, arg);
  return count_failures(threads, CROWD);
}

/* A different seed for each call. */
static inline uint64_t fresh_seed(void) {
  static _Atomic uint64_t seeds;
  return ++seeds * 0x9E3779B97F4A7C15U;
}

/* ---- Exact interleavings ---- */

struct call {
  tram_body *body;
  void *arg;
};

static inline int run_without_waiting(void *arg) {
  struct call *call = arg;
  return atomic_no_wait(call->body, call->arg);
}

/* Has another thread run a transaction to its end. Called in a body, it puts that commit at exactly
 * this point of the attempt. */
static inline int elsewhere(tram_body *body, void *arg) {
  return finish(start(run_without_waiting, &(struct call){body, arg}));
}

#endif
