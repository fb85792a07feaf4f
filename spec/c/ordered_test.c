/* Ordered loops. Each case runs with every method, under the engine that TRAM_ENGINE names. */
#include "support.h"

#ifdef _WIN32
#include <windows.h>
#endif

enum { METHODS = TRAM_ORDERED_OANCEA + 1 };

static enum tram_ordered_method method;
static tram_ordered_report report;

#define FOR_EACH_METHOD() for (method = 0; (int)method < METHODS; method++)

static bool is_in_place(void) {
  return (method == TRAM_ORDERED_EAGER || method == TRAM_ORDERED_OANCEA) &&
         strcmp(tram_engine(), "norec") != 0;
}

static int loop(int64_t first, int64_t last, tram_loop_body *body, void *arg, unsigned threads,
                uint64_t grain) {
  return tram_ordered_for(first, last, body, arg,
                          &(tram_ordered_options){threads, grain, method, 0, &report});
}

static int count_iteration(tram_tx *tx, int64_t i UNUSED, void *word) {
  return increment(tx, word);
}

/* ---- Random dependences ---- */

enum { ITERATIONS = 300, MOST_WORDS = 4096 };

struct program {
  uint64_t seed;
  uint32_t size;
  int64_t fails_at;
  tram_word words[MOST_WORDS];
  tram_queue *trace;
};

static int scribble_and_refuse(tram_tx *tx, void *word) {
  tram_store(tx, word, BROKEN);
  return REFUSED;
}

/* What it touches depends on what it has read. */
static int random_step(tram_tx *tx, int64_t i, void *arg) {
  struct program *program = arg;
  uint64_t seed = program->seed + (uint64_t)i * 0x9E3779B97F4A7C15U;
  for (uint32_t steps = random_below(&seed, 6); steps--;) {
    tram_word *word = &program->words[random_below(&seed, program->size)];
    uint32_t kind = random_below(&seed, 32);
    if (kind < 14)
      seed += tram_load(tx, word);
    else if (kind < 24)
      tram_store(tx, word, (tram_word)seed);
    else if (kind < 28)
      tram_store_u8(tx, (uint8_t *)word + kind % 4, (uint8_t)(seed >> 40));
    else if (kind < 31)
      tram_atomic(scribble_and_refuse, word);
    else
      tram_queue_put(program->trace, (tram_word)seed, 0);
    if (i % 32 == 0) sched_yield(); /* so that threads interleave on one core too */
  }
  return i == program->fails_at ? REFUSED : 0;
}

struct plain_step {
  struct program *program;
  int64_t i;
};

static int take_plain_step(tram_tx *tx, void *arg) {
  const struct plain_step *step = arg;
  return random_step(tx, step->i, step->program);
}

static void assert_same_items(tram_queue *expected, tram_queue *found) {
  tram_word a, b;
  while (tram_queue_take(expected, &a, 0) == 0) {
    assert_ok(tram_queue_take(found, &b, 0));
    assert_int_equal(a, b);
  }
  assert_int_equal(tram_queue_take(found, &b, 0), TRAM_ETIMEOUT);
}

static void compare_with_plain_loop(uint64_t seed) {
  static struct program expected, found;
  expected = (struct program){.seed = seed, .size = MOST_WORDS >> random_below(&seed, 12)};
  expected.fails_at = random_below(&seed, 3 * ITERATIONS);
  found = expected;
  expected.trace = tram_queue_new(TRAM_UNBOUNDED);
  found.trace = tram_queue_new(TRAM_UNBOUNDED);
  struct plain_step step = {&expected, 0};
  int result;
  while (!(result = tram_atomic(take_plain_step, &step)) && step.i < ITERATIONS) step.i++;

  unsigned threads = 2 + random_below(&seed, CROWD);
  assert_int_equal(loop(0, ITERATIONS, random_step, &found, threads, random_below(&seed, 9)),
                   result);
  assert_int_equal(report.stopped_at, step.i);
  assert_memory_equal(expected.words, found.words, sizeof found.words);
  assert_same_items(expected.trace, found.trace);
  tram_release(expected.trace);
  tram_release(found.trace);
}

TEST(any_dependences_give_the_plain_loops_result) {
  FOR_EACH_METHOD() {
    tram_ordered_report sum = {0};
    /* The watchdog fails it if one of these never happens. */
    for (int runs = 0; runs < 10 || !sum.ahead || !sum.reruns || !sum.fallbacks; runs++) {
      compare_with_plain_loop(fresh_seed());
      sum.ahead += report.ahead;
      sum.reruns += report.reruns;
      sum.fallbacks += report.fallbacks;
    }
  }
}

/* ---- Two iterations, of which the first waits until the second has run ahead of it ---- */

struct pair {
  int (*first)(tram_tx *tx, struct pair *pair), (*second)(tram_tx *tx, struct pair *pair);
  atomic_bool is_ahead;
  atomic_int runs;
  _Alignas(8) tram_word flag, result, other; /* 32-bit neighbours would share a lock */
  tram_deferrable guard;
  void *object;
};

static int pair_step(tram_tx *tx, int64_t i, void *arg) {
  struct pair *pair = arg;
  if (i) return pair->second(tx, pair);
  SPIN_UNTIL(pair->is_ahead);
  return pair->first(tx, pair);
}

static int run_pair(struct pair *pair) { return loop(0, 1, pair_step, pair, 2, 1); }

static int set_flag(tram_tx *tx, struct pair *pair) { return increment(tx, &pair->flag); }

/* Lets the first iteration go on. */
static tram_word look_at_flag(tram_tx *tx, struct pair *pair) {
  tram_word flag = tram_load(tx, &pair->flag);
  pair->is_ahead = true;
  return flag;
}

static int work_apart(tram_tx *tx, struct pair *pair) {
  pair->runs++;
  add(tx, &pair->result, 1);
  pair->is_ahead = true;
  return 0;
}

TEST(independent_iterations_run_side_by_side_and_once) {
  FOR_EACH_METHOD() {
    struct pair pair = {.first = set_flag, .second = work_apart};
    assert_ok(run_pair(&pair));
    assert_int_equal(pair.flag + pair.result + pair.runs, 3);
    assert_int_equal(report.ahead, 1);
    assert_int_equal(report.threads, 2);
    assert_int_equal(report.stopped_at, 1);
  }
}

static int refuse_without_flag(tram_tx *tx, struct pair *pair) {
  return look_at_flag(tx, pair) ? increment(tx, &pair->result) : BROKEN;
}

static int do_nothing_without_flag(tram_tx *tx, struct pair *pair) {
  return look_at_flag(tx, pair) ? increment(tx, &pair->result) : 0;
}

static int block_without_flag(tram_tx *tx, struct pair *pair) {
  if (!look_at_flag(tx, pair)) tram_retry(tx);
  return increment(tx, &pair->result);
}

static int load_for_ever_without_flag(tram_tx *tx, struct pair *pair) {
  if (look_at_flag(tx, pair)) return increment(tx, &pair->result);
  for (;;) tram_load(tx, &pair->other);
}

static int store_for_ever_without_flag(tram_tx *tx, struct pair *pair) {
  if (look_at_flag(tx, pair)) return increment(tx, &pair->result);
  for (;;) tram_store(tx, &pair->other, BROKEN);
}

static int become_irrevocable(tram_tx *tx, struct pair *pair) {
  tram_word flag = look_at_flag(tx, pair);
  tram_irrevocable(tx);
  pair->runs++;
  return flag && pair->runs == 1 ? increment(tx, &pair->result) : BROKEN;
}

static int hold_what_the_first_needs(tram_tx *tx, struct pair *pair) {
  tram_word flag = tram_load(tx, &pair->flag);
  tram_store(tx, &pair->flag, flag * flag);
  tram_store(tx, &pair->result, flag);
  pair->is_ahead = true;
  return 0;
}

static void assert_sees_the_first(int (*second)(tram_tx *, struct pair *)) {
  FOR_EACH_METHOD() {
    struct pair pair = {.first = set_flag, .second = second};
    assert_ok(run_pair(&pair));
    assert_int_equal(pair.flag, 1);
    assert_int_equal(pair.result, 1);
    assert_int_equal(pair.other, 0);
    assert_int_equal(report.reruns, 1);
  }
}

TEST(an_error_ahead_of_turn_is_not_reported) { assert_sees_the_first(refuse_without_flag); }
TEST(a_chunk_that_only_read_is_validated) { assert_sees_the_first(do_nothing_without_flag); }
TEST(a_body_may_block_on_an_earlier_chunk) { assert_sees_the_first(block_without_flag); }
TEST(endless_loads_ahead_of_turn_end) { assert_sees_the_first(load_for_ever_without_flag); }
TEST(endless_stores_ahead_of_turn_end) { assert_sees_the_first(store_for_ever_without_flag); }
TEST(an_irrevocable_part_runs_once_and_in_turn) { assert_sees_the_first(become_irrevocable); }
TEST(the_earliest_chunk_gets_past_a_later_one) { assert_sees_the_first(hold_what_the_first_needs); }

static int set_flag_and_refuse(tram_tx *tx, struct pair *pair) {
  return increment_and_refuse(tx, &pair->flag);
}

TEST(an_error_undoes_what_ran_ahead_of_it) {
  FOR_EACH_METHOD() {
    struct pair pair = {.first = set_flag_and_refuse, .second = work_apart};
    assert_int_equal(run_pair(&pair), REFUSED);
    assert_int_equal(report.stopped_at, 0);
    assert_int_equal(pair.flag + pair.result, 0);
  }
}

static int set_flag_plainly(void *pair) {
  ((struct pair *)pair)->flag = 1;
  return 0;
}

static int defer_setting_flag(tram_tx *tx, struct pair *pair) {
  tram_atomic_defer(tx, set_flag_plainly, pair, (tram_deferrable *[]){&pair->guard}, 1);
  return 0;
}

static int copy_guarded_flag(tram_tx *tx, struct pair *pair) {
  tram_subscribe(tx, &pair->guard);
  tram_store(tx, &pair->result, look_at_flag(tx, pair));
  return 0;
}

TEST(a_later_iteration_sees_what_a_deferred_call_wrote) {
  FOR_EACH_METHOD() {
    struct pair pair = {.first = defer_setting_flag, .second = copy_guarded_flag};
    assert_ok(run_pair(&pair));
    assert_int_equal(pair.result, 1);
  }
}

static int load_for_ever_if_unguarded(tram_tx *tx, struct pair *pair) {
  tram_subscribe(tx, &pair->guard);
  return load_for_ever_without_flag(tx, pair);
}

/* The first iteration quiesces before its call, and so before the second's turn. */
TEST(endless_loads_do_not_hold_up_a_deferred_call) {
  method = TRAM_ORDERED_DEFAULT;
  struct pair pair = {.first = defer_setting_flag, .second = load_for_ever_if_unguarded};
  assert_ok(run_pair(&pair));
  assert_int_equal(pair.result, 1);
}

static int try_callers_lock(tram_tx *tx, struct pair *pair) {
  int released = tram_lock_release(pair->object);
  pair->is_ahead = true;
  tram_store(tx, &pair->result, released == 0);
  return 0;
}

static int take_lock(tram_tx *tx UNUSED, struct pair *pair) {
  int result = tram_lock_acquire(pair->object, TRAM_FOREVER);
  pair->is_ahead = true;
  return result;
}

TEST(locks_are_the_callers) {
  FOR_EACH_METHOD() {
    tram_lock *lock = tram_lock_new();
    assert_ok(run_pair(&(struct pair){.first = set_flag, .second = take_lock, .object = lock}));
    assert_true(blocks_others(acquire_lock, lock));
    struct pair pair = {.first = set_flag, .second = try_callers_lock, .object = lock};
    assert_ok(run_pair(&pair));
    assert_int_equal(pair.result, 1);
    assert_false(blocks_others(acquire_lock, lock));
    tram_release(lock);
  }
}

static struct thread *intruder;
static atomic_bool is_intruding;

/* Its commit locks the queue, and then has to wait for what the second iteration wrote. */
static int intrude(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_irrevocable(tx);
  int result = put_item(tx, pair->object);
  is_intruding = true;
  tram_store(tx, &pair->result, 1);
  return result;
}

static int read_behind_intruder(tram_tx *tx UNUSED, struct pair *pair) {
  if (!intruder) intruder = start_atomic(intrude, pair);
  SPIN_UNTIL(is_intruding);
  nanosleep(&(struct timespec){.tv_nsec = (long)(BRIEF * 1e9)}, NULL); /* for a deadlock to form */
  return tram_queue_length(pair->object, &(size_t){0});
}

TEST(an_irrevocable_commit_does_not_deadlock_with_eager_chunks) {
  method = TRAM_ORDERED_EAGER;
  tram_queue *queue = tram_queue_new(1);
  struct pair pair = {.first = read_behind_intruder, .second = work_apart, .object = queue};
  assert_ok(run_pair(&pair));
  assert_ok(finish(intruder));
  assert_int_equal(pair.result, 2);
  tram_release(queue);
}

static int64_t processor_time_of(pthread_t thread) {
#ifdef _WIN32
  FILETIME created, ended, kernel, user;
  if (!GetThreadTimes(pthread_gethandle(thread), &created, &ended, &kernel, &user)) abort();
  return (int64_t)kernel.dwLowDateTime + user.dwLowDateTime;
#else
  clockid_t clock;
  struct timespec time;
  if (pthread_getcpuclockid(thread, &clock) || clock_gettime(clock, &time)) abort();
  return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
#endif
}

/* The second iteration's thread has nothing to do but wait for its turn. */
static int outlast_the_second(tram_tx *tx, struct pair *pair) {
  int64_t before;
  do {
    before = processor_time_of(*(pthread_t *)pair->object);
    nanosleep(&(struct timespec){.tv_nsec = (long)(BRIEF * 1e9)}, NULL);
  } while (processor_time_of(*(pthread_t *)pair->object) != before);
  return set_flag(tx, pair);
}

static int name_thread(tram_tx *tx, struct pair *pair) {
  *(pthread_t *)pair->object = pthread_self();
  return work_apart(tx, pair);
}

TEST(a_thread_sleeps_while_its_turn_is_long_in_coming) {
  FOR_EACH_METHOD() {
    pthread_t waiter;
    struct pair pair = {.first = outlast_the_second, .second = name_thread, .object = &waiter};
    assert_ok(run_pair(&pair));
    assert_int_equal(report.ahead, 1);
  }
}

/* ---- Deferred calls ---- */

enum { CALLS = 300 };

static struct diary {
  int64_t entries[CALLS], count, fails_at;
  tram_word numbers[CALLS];
} diary;

static int write_entry(void *number) {
  int64_t i = (tram_word *)number - diary.numbers;
  diary.entries[diary.count++] = i;
  return i == diary.fails_at;
}

static int defer_every_third(tram_tx *tx, int64_t i, void *arg UNUSED) {
  if (i % 3 == 0) tram_atomic_defer(tx, write_entry, &diary.numbers[i], NULL, 0);
  return increment(tx, &diary.numbers[i]);
}

TEST(deferred_calls_keep_their_order_and_a_failed_one_ends_the_loop) {
  FOR_EACH_METHOD() {
    for (uint64_t grain = 0; grain < 6; grain++) {
      diary = (struct diary){.fails_at = 3 * (int64_t)(80 + grain)};
      assert_int_equal(loop(0, CALLS - 1, defer_every_third, NULL, 4, grain), TRAM_EDEFERRED);
      assert_int_equal(report.stopped_at, diary.fails_at);
      assert_int_equal(diary.count, diary.fails_at / 3 + 1);
      for (int64_t i = 0; i < diary.count; i++) assert_int_equal(diary.entries[i], 3 * i);
      for (int64_t i = 0; i < CALLS; i++) assert_int_equal(diary.numbers[i], i <= diary.fails_at);
      if (!is_in_place()) assert_int_equal(report.fallbacks, 0);
    }
  }
}

/* ---- Other threads ---- */

enum { ITEMS = 200 };

static int put_number(tram_tx *tx UNUSED, int64_t i, void *queue) {
  return tram_queue_put(queue, (tram_word)i, TRAM_FOREVER);
}

static int take_numbers(void *queue) {
  for (tram_word expected = 0, item; expected < ITEMS; expected++)
    if (tram_queue_take(queue, &item, TRAM_FOREVER) || item != expected) return BROKEN;
  return 0;
}

TEST(a_chunk_may_put_more_than_a_queue_holds) {
  FOR_EACH_METHOD() {
    tram_queue *queue = tram_queue_new(2);
    struct thread *taker = start(take_numbers, queue);
    assert_ok(loop(0, ITEMS - 1, put_number, queue, 3, 5));
    assert_ok(finish(taker));
    assert_true(report.fallbacks > 0);
    tram_release(queue);
  }
}

static int count_apart(tram_tx *tx, int64_t i, void *words) {
  return increment(tx, (tram_word *)words + i);
}

TEST(a_sleeper_on_the_loops_memory_wakes) {
  FOR_EACH_METHOD() {
    tram_word words[ITEMS] = {0};
    struct thread *sleeper = start_sleeper(await_nonzero, &words[ITEMS / 2]);
    assert_ok(loop(0, ITEMS - 1, count_apart, words, 3, 5));
    assert_ok(finish(sleeper));
  }
}

enum { ACCOUNTS = 32 };

static struct bank {
  tram_word accounts[ACCOUNTS], own;
  atomic_bool is_closed;
  atomic_int audits;
} bank;

static int transfer(tram_tx *tx, int64_t i, void *arg UNUSED) {
  add(tx, &bank.accounts[i % ACCOUNTS], 1);
  add(tx, &bank.accounts[i * 7 % ACCOUNTS], (tram_word)-1);
  return i % 64 ? 0 : increment(tx, &bank.own);
}

static int audit(tram_tx *tx, void *arg UNUSED) {
  if (bank.audits % 4 == 0) tram_irrevocable(tx);
  tram_word sum = 0;
  for (int i = 0; i < ACCOUNTS; i++) sum += tram_load(tx, &bank.accounts[i]);
  return sum ? BROKEN : increment(tx, &bank.own);
}

static int keep_auditing(void *arg UNUSED) {
  for (; !bank.is_closed; bank.audits++)
    if (tram_atomic(audit, NULL)) abort();
  return 0;
}

TEST(transactions_beside_the_loop_stay_isolated) {
  FOR_EACH_METHOD() {
    if (method == TRAM_ORDERED_OANCEA) continue;
    bank = (struct bank){0};
    struct thread *auditor = start(keep_auditing, NULL);
    tram_word loops = 0;
    for (; loops < 3 || bank.audits < 100; loops++) assert_ok(loop(0, 639, transfer, NULL, 3, 4));
    bank.is_closed = true;
    assert_ok(finish(auditor));
    assert_int_equal(bank.own, 10 * loops + (tram_word)bank.audits);
  }
}

TEST(the_htm_method_commits_in_hardware_where_there_is_any) {
  if (!tram_uses_hardware()) skip();
  method = TRAM_ORDERED_HTM;
  tram_word words[ITEMS] = {0};
  uint64_t commits = tram_stat(TRAM_HARDWARE_COMMITS);
  assert_ok(loop(0, ITEMS - 1, count_apart, words, 2, 5));
  assert_int_equal(report.fallbacks, 0);
  assert_true(tram_stat(TRAM_HARDWARE_COMMITS) > commits);
  for (int i = 0; i < ITEMS; i++) assert_int_equal(words[i], 1);
}

/* ---- The plain loop ---- */

struct chain {
  tram_word count;
};

/* Each iteration needs the one before, and gives the next a chance to run ahead in vain. */
static int extend_chain(tram_tx *tx, int64_t i, void *arg) {
  struct chain *chain = arg;
  tram_word count = tram_load(tx, &chain->count);
  sched_yield();
  tram_store(tx, &chain->count, count + (count == (tram_word)i));
  return 0;
}

TEST(the_default_backs_off_and_tries_again) {
  method = TRAM_ORDERED_DEFAULT;
  enum { LINKS = 5000 };
  do {
    struct chain chain = {0};
    assert_ok(loop(0, LINKS - 1, extend_chain, &chain, CROWD, 1));
    assert_int_equal(chain.count, LINKS);
  } while (report.fallbacks < 10 || report.reruns > LINKS / 10);
}

static int loop_and_refuse(tram_tx *tx, void *word) {
  bool ran = loop(1, 10, count_iteration, word, 4, 1) == 0 && tram_load(tx, word) == 10;
  return ran ? REFUSED : BROKEN;
}

TEST(in_a_transaction_it_is_part_of_that) {
  FOR_EACH_METHOD() {
    tram_word word = 0;
    assert_int_equal(tram_atomic(loop_and_refuse, &word), REFUSED);
    assert_int_equal(word, 0);
    assert_int_equal(report.threads, 1);
  }
}

static int stop_at_the_tenth(tram_tx *tx, int64_t i, void *word) {
  return i == INT64_MIN + 9 ? REFUSED : increment(tx, word);
}

TEST(ranges_may_be_empty_or_reach_the_limits) {
  FOR_EACH_METHOD() {
    for (unsigned threads = 1; threads <= 3; threads++) {
      tram_word word = 0;
      assert_ok(loop(1, 0, count_iteration, &word, threads, 0));
      assert_ok(loop(INT64_MAX, INT64_MIN, count_iteration, &word, threads, 0));
      assert_ok(loop(INT64_MAX - 9, INT64_MAX, count_iteration, &word, threads, 3));
      assert_true(report.stopped_at == INT64_MAX);
      assert_ok(loop(INT64_MIN, INT64_MIN + 9, count_iteration, &word, UINT32_MAX, UINT64_MAX));
      assert_int_equal(loop(INT64_MIN, INT64_MAX, stop_at_the_tenth, &word, threads, 0), REFUSED);
      assert_true(report.stopped_at == INT64_MIN + 9);
      assert_int_equal(word, 29);
    }
  }
}

TEST(without_threads_it_is_the_plain_loop) {
#if defined(__GLIBC__) && !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
  pthread_attr_t usual, impossible;
  assert_ok(pthread_getattr_default_np(&usual));
  pthread_attr_init(&impossible);
  assert_ok(pthread_attr_setstacksize(&impossible, SIZE_MAX / 4 * 3));
  assert_ok(pthread_setattr_default_np(&impossible));
  FOR_EACH_METHOD() {
    tram_word word = 0;
    assert_ok(loop(1, 100, count_iteration, &word, 4, 1));
    assert_int_equal(word, 100);
    assert_int_equal(report.threads, 1);
  }
  assert_ok(pthread_setattr_default_np(&usual));
#else
  skip();
#endif
}

TEST(bad_arguments_are_refused_and_options_are_optional) {
  tram_word word = 0;
  assert_int_equal(tram_ordered_for(1, 2, NULL, NULL, NULL), TRAM_EINVAL);
  tram_ordered_options options = {.method = (enum tram_ordered_method)METHODS};
  assert_int_equal(tram_ordered_for(1, 2, count_iteration, &word, &options), TRAM_EINVAL);
  options = (tram_ordered_options){.flags = TRAM_READ_ONLY};
  assert_int_equal(tram_ordered_for(1, 2, count_iteration, &word, &options), TRAM_EINVAL);
  assert_ok(tram_ordered_for(1, 1000, count_iteration, &word, NULL));
  assert_int_equal(word, 1000);
}

RUN_CASES("ordered loops", CASE(any_dependences_give_the_plain_loops_result),
          CASE(independent_iterations_run_side_by_side_and_once),
          CASE(an_error_ahead_of_turn_is_not_reported), CASE(a_chunk_that_only_read_is_validated),
          CASE(a_body_may_block_on_an_earlier_chunk), CASE(endless_loads_ahead_of_turn_end),
          CASE(endless_stores_ahead_of_turn_end), CASE(an_irrevocable_part_runs_once_and_in_turn),
          CASE(the_earliest_chunk_gets_past_a_later_one),
          CASE(an_error_undoes_what_ran_ahead_of_it),
          CASE(a_later_iteration_sees_what_a_deferred_call_wrote),
          CASE(endless_loads_do_not_hold_up_a_deferred_call), CASE(locks_are_the_callers),
          CASE(an_irrevocable_commit_does_not_deadlock_with_eager_chunks),
          CASE(a_thread_sleeps_while_its_turn_is_long_in_coming),
          CASE(deferred_calls_keep_their_order_and_a_failed_one_ends_the_loop),
          CASE(a_chunk_may_put_more_than_a_queue_holds), CASE(a_sleeper_on_the_loops_memory_wakes),
          CASE(transactions_beside_the_loop_stay_isolated),
          CASE(the_htm_method_commits_in_hardware_where_there_is_any),
          CASE(the_default_backs_off_and_tries_again), CASE(in_a_transaction_it_is_part_of_that),
          CASE(ranges_may_be_empty_or_reach_the_limits), CASE(without_threads_it_is_the_plain_loop),
          CASE(bad_arguments_are_refused_and_options_are_optional))
