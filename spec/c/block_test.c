/* The block form: TRAM_BEGIN and TRAM_END. */
#include "support.h"

#include <signal.h>
#ifndef _WIN32
#include <sys/resource.h>
#include <sys/wait.h>
#endif

/* ---- Ways out ---- */

enum way { BY_ITS_END, BY_BREAK, BY_CONTINUE, BY_GOTO, BY_RETURN, WAYS };

struct trip {
  enum way way;
  tram_word word;
  int conflicts, attempts;
  char trail[8]; /* the places after the block that control passed */
};

static void pass(struct trip *trip, char place) { trip->trail[strlen(trip->trail)] = place; }

/* Returns the word that the block read if it is left by return, and otherwise zero. */
static tram_word travel(struct trip *trip) {
  do {
    TRAM_BEGIN(tx)
      tram_word seen = tram_load(tx, &trip->word);
      if (trip->attempts++ < trip->conflicts) elsewhere(increment, &trip->word);
      tram_store(tx, &trip->word, seen + 1);
      if (trip->way == BY_BREAK) break;
      if (trip->way == BY_CONTINUE) continue;
      if (trip->way == BY_GOTO) goto out;
      if (trip->way == BY_RETURN) return seen;
    TRAM_END
    pass(trip, 'a');
  } while (pass(trip, 'b'), false);
  pass(trip, 'c');
out:
  pass(trip, 'd');
  return 0;
}

TEST(every_way_out_commits_and_goes_where_it_should_even_after_conflicts) {
  const char *trails[WAYS] = {"abcd", "cd", "bcd", "d", ""};
  for (int way = 0; way < WAYS; way++) {
    for (int conflicts = 0; conflicts < 3; conflicts++) {
      struct trip trip = {.way = way, .word = 10, .conflicts = conflicts};
      assert_int_equal(travel(&trip), way == BY_RETURN ? 10 + conflicts : 0);
      assert_string_equal(trip.trail, trails[way]);
      assert_int_equal(trip.attempts, runs_for(conflicts + 1));
      assert_int_equal(trip.word, 11 + conflicts);
    }
  }
}

static int travel_in_body(tram_tx *tx UNUSED, void *trip) {
  travel(trip);
  return 0;
}

TEST(a_block_in_a_body_is_part_of_it_however_it_is_left) {
  for (int way = 0; way < WAYS; way++) {
    struct trip trip = {.way = way};
    assert_int_equal(tram_atomic(call_and_refuse, &(struct call){travel_in_body, &trip}), REFUSED);
    assert_int_equal(trip.word, 0);
    trip = (struct trip){.way = way};
    assert_ok(tram_atomic(travel_in_body, &trip));
    assert_int_equal(trip.word, 1);
  }
}

/* ---- Any body in a block ---- */

static int in_a_block(tram_body *body, void *arg) {
  int status = BROKEN;
  TRAM_BEGIN_STATUS(tx, &status)
    body(tx, arg);
  TRAM_END
  return status;
}

static int run_in_a_block(void *arg) {
  struct call *call = arg;
  return in_a_block(call->body, call->arg);
}

static int nest_a_block(tram_tx *tx UNUSED, void *call) { return run_in_a_block(call); }

static int write_askew(tram_tx *tx, void *word) {
  add(tx, word, 1);
  tram_store_u16(tx, (uint16_t *)((uintptr_t)word + 1), 1);
  return 0;
}

static int block_at_once(tram_tx *tx, void *arg UNUSED) { tram_retry(tx); }

TEST(the_status_is_what_tram_atomic_would_return) {
  tram_word word = 0;
  assert_ok(in_a_block(increment, &word));
  assert_int_equal(in_a_block(write_askew, &word), TRAM_EALIGN);
  assert_int_equal(in_a_block(block_at_once, NULL), TRAM_ENOWAKE);
  assert_int_equal(atomic_read_only(nest_a_block, &(struct call){increment, &word}),
                   TRAM_EREADONLY);
  assert_ok(in_a_block(increment, &word));
  assert_int_equal(word, 2);
}

static int leave_two_blocks_at_once(tram_word *word) {
  int status = BROKEN;
  TRAM_BEGIN(outer)
    add(outer, word, 1);
    TRAM_BEGIN_STATUS(failing, &status)
      write_askew(failing, word);
    TRAM_END
    tram_atomic(increment_and_refuse, word);
    tram_atomic(increment, word);
    TRAM_BEGIN(inner)
      add(inner, word, 1);
      return status;
    TRAM_END
  TRAM_END
  return BROKEN;
}

TEST(blocks_and_bodies_nest_and_a_failure_undoes_only_its_part) {
  tram_word word = 0;
  uint64_t commits = tram_stat(TRAM_COMMITS);
  assert_int_equal(leave_two_blocks_at_once(&word), TRAM_EALIGN);
  assert_int_equal(word, 3);
  assert_int_equal(tram_stat(TRAM_COMMITS) - commits, 1);
}

TEST(a_retry_at_any_depth_reruns_the_outermost_block) {
  tram_word go = 0, word = 0;
  struct call wait = {decrement, &go}, block = {nest_a_block, &wait}, body = {call_nested, &block};
  struct call depths[] = {wait, block, body};
  for (size_t i = 0; i < COUNT(depths); i++) {
    struct counted sleeper = {.call = {both_calls, (struct call[]){{increment, &word}, depths[i]}}};
    sleeper.thread = start_until_asleep(run_in_a_block, &(struct call){run_counted, &sleeper});
    assert_ok(tram_atomic(increment, &go));
    assert_ends_in_one_rerun(&sleeper);
    assert_int_equal(word, i + 1);
  }
}

TEST(a_block_that_blocks_gives_way_to_a_branch_or_a_timeout) {
  tram_word undone = 0, kept = 0;
  struct call blocked = {increment_and_block, &undone};
  assert_ok(tram_or_else(nest_a_block, &blocked, increment, &kept));
  assert_int_equal(tram_within(BRIEF, nest_a_block, &blocked), TRAM_ETIMEOUT);
  assert_int_equal(undone, 0);
  assert_int_equal(kept, 1);
}

static int take_briefly(tram_tx *tx, void *queue) {
  if (tram_queue_take(queue, &(tram_word){0}, BRIEF) != TRAM_ETIMEOUT) tram_retry(tx);
  return 0;
}

TEST(a_timeout_in_a_block_expires) {
  tram_queue *queue = tram_queue_new(1);
  double start = tram_now();
  assert_ok(in_a_block(take_briefly, queue));
  assert_true(tram_now() - start >= BRIEF);
  tram_release(queue);
}

struct errand {
  tram_deferrable deferrable;
  int calls, result;
};

static int run_errand(void *arg) {
  struct errand *errand = arg;
  errand->calls += blocks_others(subscribe_to, &errand->deferrable);
  return in_a_block(subscribe_to, &errand->deferrable) || errand->result;
}

static int defer_errand(tram_tx *tx, void *arg) {
  struct errand *errand = arg;
  tram_atomic_defer(tx, run_errand, errand, &(tram_deferrable *){&errand->deferrable}, 1);
  return 0;
}

TEST(deferred_calls_run_when_the_outermost_block_ends) {
  struct errand errand = {0};
  assert_ok(in_a_block(nest_a_block, &(struct call){defer_errand, &errand}));
  assert_int_equal(errand.calls, 1);
  errand.result = 1;
  assert_int_equal(in_a_block(defer_errand, &errand), TRAM_EDEFERRED);
  assert_int_equal(errand.calls, 2);
  assert_false(blocks_others(subscribe_to, &errand.deferrable));
}

static int wait_on(tram_tx *tx, void *cond) {
  tram_cond_wait(tx, cond, NULL, NULL, TRAM_FOREVER, 0);
}

TEST(an_outermost_block_cannot_wait_on_a_condition_variable) {
  tram_cond *cond = tram_cond_new(TRAM_FIFO);
  tram_word word = 0;
  assert_int_equal(in_a_block(both_calls, (struct call[]){{increment, &word}, {wait_on, cond}}),
                   TRAM_EENCLOSED);
  assert_int_equal(word, 0);
  tram_release(cond);
}

TEST(an_error_with_nobody_to_tell_prints_its_cause_and_aborts) {
#ifdef _WIN32
  skip(); /* it needs fork */
#else
  int ends[2], status;
  assert_ok(pipe(ends));
  pid_t child = fork();
  assert_true(child >= 0);
  if (child == 0) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    dup2(ends[1], STDERR_FILENO);
    TRAM_BEGIN(tx)
      tram_retry(tx);
    TRAM_END
    _exit(0);
  }
  close(ends[1]);
  assert_int_equal(waitpid(child, &status, 0), child);
  char message[256] = "";
  assert_true(read(ends[0], message, sizeof message - 1) > 0);
  close(ends[0]);
  assert_true(WIFSIGNALED(status));
  assert_int_equal(WTERMSIG(status), SIGABRT);
  assert_non_null(strstr(message, tram_strerror(TRAM_ENOWAKE)));
#endif
}

/* ---- Stress ---- */

enum { ROUNDS = 2000 };

struct counter {
  tram_word next;
  atomic_int attempts;
  atomic_char drawn[CROWD * ROUNDS];
};

static tram_word draw(struct counter *counter, bool yields) {
  TRAM_BEGIN(outer)
    counter->attempts++;
    tram_word number = tram_load(outer, &counter->next);
    if (yields) sched_yield();
    TRAM_BEGIN(inner)
      add(inner, &counter->next, 1);
      return number;
    TRAM_END
  TRAM_END
  abort();
}

static int draw_numbers(void *arg) {
  struct counter *counter = arg;
  for (int i = 0; i < ROUNDS; i++)
    if (counter->drawn[draw(counter, i % 16 == 0)]++) return BROKEN;
  return 0;
}

TEST(a_value_returned_from_a_block_is_that_of_the_attempt_that_committed) {
  static struct counter counter;
  assert_int_equal(run_crowd(draw_numbers, &counter), 0);
  assert_int_equal(counter.next, CROWD * ROUNDS);
  assert_true(counter.attempts > CROWD * ROUNDS);
}

RUN_CASES("block", CASE(every_way_out_commits_and_goes_where_it_should_even_after_conflicts),
          CASE(a_block_in_a_body_is_part_of_it_however_it_is_left),
          CASE(the_status_is_what_tram_atomic_would_return),
          CASE(blocks_and_bodies_nest_and_a_failure_undoes_only_its_part),
          CASE(a_retry_at_any_depth_reruns_the_outermost_block),
          CASE(a_block_that_blocks_gives_way_to_a_branch_or_a_timeout),
          CASE(a_timeout_in_a_block_expires),
          CASE(deferred_calls_run_when_the_outermost_block_ends),
          CASE(an_outermost_block_cannot_wait_on_a_condition_variable),
          CASE(an_error_with_nobody_to_tell_prints_its_cause_and_aborts),
          CASE(a_value_returned_from_a_block_is_that_of_the_attempt_that_committed))
