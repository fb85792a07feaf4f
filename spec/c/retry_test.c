/* Blocking: what wakes a sleeper, what does not, and what sleeping costs. */
#include "support.h"

#include <signal.h>

TEST(a_sleeper_wakes_when_what_it_read_changes) {
  tram_word word = 0;
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  struct thread *sleeper = start_sleeper(decrement, &word);
  assert_false(sleeper->done);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper));
  assert_int_equal(word, 0);
  assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, 1);
}

TEST(one_commit_wakes_every_sleeper_on_a_word) {
  tram_word word = 0;
  struct thread *sleepers[CROWD];
  for (size_t i = 0; i < CROWD; i++) sleepers[i] = start_sleeper(await_nonzero, &word);
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(count_failures(sleepers, CROWD), 0);
}

static int write_and_block(tram_tx *tx, void *word) {
  tram_store(tx, word, 1);
  tram_retry(tx);
}

static int block_at_once(tram_tx *tx, void *arg UNUSED) { tram_retry(tx); }

TEST(blocking_with_nothing_read_is_an_error) {
  tram_word word = 0;
  assert_int_equal(tram_atomic(block_at_once, NULL), TRAM_ENOWAKE);
  assert_int_equal(tram_atomic(write_and_block, &word), TRAM_ENOWAKE);
  assert_int_equal(tram_or_else(block_at_once, NULL, block_at_once, NULL), TRAM_ENOWAKE);
  assert_int_equal(word, 0);
}

enum { MANY = 5000 };

static int await_any(tram_tx *tx, void *words) {
  for (size_t i = 0; i < MANY; i++)
    if (tram_load(tx, (tram_word *)words + i)) return 0;
  tram_retry(tx);
}

TEST(any_of_many_reads_wakes) {
  static tram_word words[MANY];
  const size_t changed[] = {0, 1, MANY / 2, MANY - 1};
  for (size_t i = 0; i < COUNT(changed); i++) {
    struct thread *sleeper = start_sleeper(await_any, words);
    assert_ok(tram_atomic(increment, &words[changed[i]]));
    assert_ok(finish(sleeper));
    words[changed[i]] = 0;
  }
}

struct gate {
  tram_word open, gap[32], other;
  atomic_int attempts;
};

static int miss_the_opening(tram_tx *tx, void *arg) {
  struct gate *gate = arg;
  if (tram_load(tx, &gate->open)) return 0;
  elsewhere(increment, &gate->open);
  tram_retry(tx);
}

TEST(a_commit_between_the_read_and_the_retry_is_not_missed) {
  struct gate gate = {0};
  assert_ok(tram_atomic(miss_the_opening, &gate));
  assert_int_equal(gate.open, 1);
}

static int increment_until_two(tram_tx *tx, void *word) {
  add(tx, word, 1);
  if (tram_load(tx, word) < 2) tram_retry(tx);
  return 0;
}

/* The commit stores the very value that the sleeper had written and then undone. */
TEST(a_sleeper_watches_what_it_read_and_not_what_it_wrote) {
  tram_word word = 0;
  struct thread *sleeper = start_sleeper(increment_until_two, &word);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper));
  assert_int_equal(word, 2);
}

static int pass_the_gate(tram_tx *tx, void *arg) {
  leave_hardware();
  struct gate *gate = arg;
  gate->attempts++;
  return await_nonzero(tx, &gate->open);
}

/* Opens the gate, and checks that nothing else has woken its sleeper since `wakeups`. */
static void assert_slept_through(struct thread *sleeper, struct gate *gate, uint64_t wakeups) {
  assert_ok(tram_sleep(BRIEF / 2)); /* for a thread that was wrongly woken to show itself */
  assert_ok(tram_atomic(increment, &gate->open));
  assert_ok(finish(sleeper));
  assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, 1);
  assert_int_equal(gate->attempts, runs_for(2));
}

static int change_and_change_back(tram_tx *tx, void *word) {
  add(tx, word, 1);
  add(tx, word, (tram_word)-1);
  return 0;
}

TEST(only_a_new_value_in_something_read_wakes) {
  struct gate gate = {0};
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  struct thread *sleeper = start_sleeper(pass_the_gate, &gate);
  for (int i = 0; i < 100; i++) {
    assert_ok(tram_atomic(rewrite, &gate.open));
    assert_ok(tram_atomic(change_and_change_back, &gate.open));
    assert_int_equal(tram_atomic(increment_and_refuse, &gate.open), REFUSED);
    assert_ok(tram_atomic(increment, &gate.other));
  }
  assert_slept_through(sleeper, &gate, wakeups);
}

#ifdef _WIN32
TEST(a_signal_does_not_end_a_sleep) { skip(); }
#else
static atomic_int signals_handled;

static void count_signal(int number UNUSED) { signals_handled++; }

TEST(a_signal_does_not_end_a_sleep) {
  struct gate gate = {0};
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  assert_ok(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal}, NULL));
  struct thread *sleeper = start_sleeper(pass_the_gate, &gate);
  while (signals_handled < 10) {
    assert_ok(pthread_kill(sleeper->id, SIGUSR1));
    sched_yield();
  }
  assert_slept_through(sleeper, &gate, wakeups);
}
#endif

TEST(sleepers_use_no_cpu) {
  struct gate gate = {0};
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  struct thread *sleeper = start_sleeper(pass_the_gate, &gate);
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  clock_t before = clock();
  assert_ok(tram_sleep(0.2));
  assert_in_range(clock() - before, 0, CLOCKS_PER_SEC / 20);
  assert_int_equal(tram_stat(TRAM_SLEEPS) - sleeps, 1);
  assert_slept_through(sleeper, &gate, wakeups);
}

/* ---- Stress: one lost wake-up hangs it ---- */

enum { SLEEPS = 5000 };

/* A single token goes round, and each thread waits for it on a word of its own. */
struct ring {
  tram_word tokens[CROWD], passes, stop;
  atomic_size_t members;
  _Atomic tram_word passes_made;
  uint64_t sleeps_before;
};

struct member {
  struct ring *ring;
  size_t place;
};

static int pass_the_token(tram_tx *tx, void *arg) {
  struct member *member = arg;
  struct ring *ring = member->ring;
  if (tram_load(tx, &ring->stop)) return REFUSED;
  decrement(tx, &ring->tokens[member->place]);
  add(tx, &ring->tokens[(member->place + 1) % CROWD], 1);
  add(tx, &ring->passes, 1);
  return 0;
}

static int join_the_ring(void *arg) {
  struct ring *ring = arg;
  struct member member = {ring, ring->members++};
  int (*run)(tram_body *, void *) = member.place % 2 ? tram_atomic : atomic_no_wait;
  int result;
  while (!(result = run(pass_the_token, &member))) {
    ring->passes_made++;
    if (tram_stat(TRAM_SLEEPS) - ring->sleeps_before > SLEEPS) tram_atomic(increment, &ring->stop);
  }
  return result != REFUSED;
}

TEST(no_wakeup_is_lost_in_a_ring_of_threads) {
  struct ring ring = {.tokens = {1}, .sleeps_before = tram_stat(TRAM_SLEEPS)};
  assert_int_equal(run_crowd(join_the_ring, &ring), 0);
  assert_int_equal(ring.passes, ring.passes_made);
  assert_int_equal(ring.tokens[ring.passes % CROWD], 1);
}

struct rally {
  tram_word serves, returns;
};

enum { STROKES = 5000 };

static int return_serves(void *arg) {
  struct rally *rally = arg;
  for (int i = 0; i < STROKES; i++)
    if (atomic_no_wait(decrement, &rally->serves) || atomic_no_wait(increment, &rally->returns))
      return BROKEN;
  return 0;
}

/* The delays sweep the commit across the other thread's spinning, registering and parking. */
TEST(no_wakeup_is_lost_at_any_stage_of_falling_asleep) {
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS), seed = 1;
  do {
    struct rally rally = {0};
    struct thread *partner = start(return_serves, &rally);
    for (int i = 0; i < STROKES; i++) {
      double serve_at = tram_now() + 1e-8 * random_below(&seed, 2U << i % 14);
      while (tram_now() < serve_at) continue;
      assert_ok(atomic_no_wait(increment, &rally.serves));
      assert_ok(atomic_no_wait(decrement, &rally.returns));
    }
    assert_ok(finish(partner));
    assert_int_equal(rally.serves + rally.returns, 0);
  } while (tram_stat(TRAM_WAKEUPS) - wakeups < 100);
}

RUN_CASES("retry", CASE(a_sleeper_wakes_when_what_it_read_changes),
          CASE(one_commit_wakes_every_sleeper_on_a_word),
          CASE(blocking_with_nothing_read_is_an_error), CASE(any_of_many_reads_wakes),
          CASE(a_commit_between_the_read_and_the_retry_is_not_missed),
          CASE(a_sleeper_watches_what_it_read_and_not_what_it_wrote),
          CASE(only_a_new_value_in_something_read_wakes), CASE(a_signal_does_not_end_a_sleep),
          CASE(sleepers_use_no_cpu), CASE(no_wakeup_is_lost_in_a_ring_of_threads),
          CASE(no_wakeup_is_lost_at_any_stage_of_falling_asleep))
