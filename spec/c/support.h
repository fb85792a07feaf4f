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

#ifdef _WIN32
#include "../platforms/windows/support.h"
#endif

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

static inline bool is_under_chaos(void) {
  const char *setting = getenv("TRAM_CHAOS");
  return setting && *setting && strcmp(setting, "0") != 0;
}

/* How often the body of a finished transaction has run, if it needed this many attempts. */
static inline int runs_for(int attempts) { return attempts + is_under_chaos(); }

/* A repeatable number below `limit`. */
static inline uint32_t random_below(uint64_t *seed, uint32_t limit) {
  *seed = *seed * 6364136223846793005U + 1442695040888963407U;
  return (uint32_t)(*seed >> 33) % limit;
}

/* From nothing to some milliseconds, at every scale: it ends at any stage of a wait, however fast
 * the machine. */
static inline double random_timeout(uint64_t *seed) {
  return 1e-6 * random_below(seed, 2U << random_below(seed, 12));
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

static inline struct thread *launch_until_asleep(int (*run)(void *), tram_body *body, void *arg) {
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  struct thread *thread = launch(run, body, arg);
  SPIN_UNTIL(tram_stat(TRAM_SLEEPS) > sleeps);
  return thread;
}

/* Starts a transaction that will block, and returns once it sleeps. */
static inline struct thread *start_sleeper(tram_body *body, void *arg) {
  return launch_until_asleep(NULL, body, arg);
}

/* The same for a function that makes its own calls. */
static inline struct thread *start_until_asleep(int (*run)(void *), void *arg) {
  return launch_until_asleep(run, NULL, arg);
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

/* run_crowd for threads that wait for the last of them: each is asleep before the next starts. */
static inline int run_crowd_from_sleep(int (*run)(void *), void *arg) {
  struct thread *threads[CROWD];
  for (size_t i = 0; i < CROWD; i++)
    threads[i] = i < CROWD - 1 ? start_until_asleep(run, arg) : start(run, arg);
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

/* Under this engine, whoever touches a word that a paused body has written waits for that body. */
static inline bool locks_as_it_writes(void) { return strcmp(tram_engine(), "eager") == 0; }

/* For a body whose plain stores matter. An abort in hardware undoes those, and its model does not.
 */
static inline void leave_hardware(void) { (void)tram_now(); }

/* Holds a thread at one point until the test lets it go on. */
struct stop {
  atomic_bool reached, lifted;
};

static inline int halt_at(void *arg) {
  struct stop *stop = arg;
  stop->reached = true;
  SPIN_UNTIL(stop->lifted);
  return 0;
}

/* ---- Sleepers whose attempts are counted ---- */

struct counted {
  struct call call;
  atomic_int attempts;
  struct thread *thread;
};

static inline int run_counted(tram_tx *tx, void *arg) {
  struct counted *counted = arg;
  leave_hardware();
  counted->attempts++;
  return counted->call.body(tx, counted->call.arg);
}

static inline void start_counted(struct counted *counted, tram_body *body, void *arg) {
  *counted = (struct counted){.call = {body, arg}};
  counted->thread = start_sleeper(run_counted, counted);
}

/* Time for a thread that was wrongly let through to show itself. A correct run does not need it. */
static inline void give_others_a_chance(void) { tram_sleep(BRIEF / 4); }

#define assert_never_rerun(counted)                                                                \
  do {                                                                                             \
    give_others_a_chance();                                                                        \
    assert_int_equal((counted)->attempts, 1);                                                      \
  } while (0)

#define assert_ends_in_one_rerun(counted)                                                          \
  do {                                                                                             \
    assert_ok(finish((counted)->thread));                                                          \
    assert_int_equal((counted)->attempts, runs_for(2));                                            \
  } while (0)

/* ---- Bodies made of others ---- */

/* tram_or_else of an array of two calls. */
static inline int either_call(tram_tx *tx UNUSED, void *arg) {
  struct call *calls = arg;
  return tram_or_else(calls[0].body, calls[0].arg, calls[1].body, calls[1].arg);
}

/* An array of two calls, one after the other. */
static inline int both_calls(tram_tx *tx, void *arg) {
  struct call *calls = arg;
  int result = calls[0].body(tx, calls[0].arg);
  return result ? result : calls[1].body(tx, calls[1].arg);
}

static inline int call_nested(tram_tx *tx UNUSED, void *arg) {
  struct call *call = arg;
  return tram_atomic(call->body, call->arg);
}

static inline int call_and_refuse(tram_tx *tx, void *arg) {
  struct call *call = arg;
  int result = call->body(tx, call->arg);
  return result ? result : REFUSED;
}

static inline int call_and_block(tram_tx *tx, void *arg) {
  struct call *call = arg;
  int result = call->body(tx, call->arg);
  if (!result) tram_retry(tx);
  return result;
}

struct restoring {
  struct call call;
  void *model, *saved;
  size_t size;
};

static inline int restore_and_call(tram_tx *tx, void *arg) {
  struct restoring *restoring = arg;
  memcpy(restoring->model, restoring->saved, restoring->size);
  return restoring->call.body(tx, restoring->call.arg);
}

/* tram_atomic for a body that keeps a model in private memory: each run finds it as it is now. */
static inline int atomic_with_model(tram_body *body, void *arg, void *model, size_t size) {
  void *saved = malloc(size);
  if (!saved) abort();
  struct restoring restoring = {{body, arg}, model, memcpy(saved, model, size), size};
  int result = tram_atomic(restore_and_call, &restoring);
  free(saved);
  return result;
}

static inline int atomic_read_only(tram_body *body, void *arg) {
  return tram_atomic_with(&(tram_options){.flags = TRAM_READ_ONLY}, body, arg);
}

/* ---- Bodies that wait, and that use objects ---- */

static inline int await_word(tram_tx *tx, void *word) {
  if (!tram_load(tx, word)) tram_await(tx, &(tram_span){word, sizeof(tram_word)}, 1);
  return 0;
}

static inline int put_item(tram_tx *tx UNUSED, void *queue) { return tram_queue_put(queue, 1, 0); }

static inline int take_item(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_take(queue, &(tram_word){0}, TRAM_FOREVER);
}

static inline int acquire_lock(tram_tx *tx UNUSED, void *lock) {
  return tram_lock_acquire(lock, TRAM_FOREVER);
}

static inline int subscribe_to(tram_tx *tx, void *deferrable) {
  tram_subscribe(tx, deferrable);
  return 0;
}

static inline int run_unless_blocked(tram_tx *tx UNUSED, void *arg) {
  struct call *call = arg;
  return tram_within(0, call->body, call->arg);
}

/* Whether the transaction would block on a thread that holds nothing. If not, it runs. */
static inline bool blocks_others(tram_body *body, void *arg) {
  return elsewhere(run_unless_blocked, &(struct call){body, arg}) == TRAM_ETIMEOUT;
}

#endif
