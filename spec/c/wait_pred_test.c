/* tram_wait_pred: who tests the predicate, on what, and when the body runs again. */
#include "support.h"

struct goal {
  tram_word word, target, noise;
  atomic_int tests;
  _Atomic pthread_t tester;
};

static int is_reached(tram_tx *tx, const void *arg) {
  struct goal *goal = (struct goal *)arg;
  goal->tests++;
  goal->tester = pthread_self();
  return tram_load(tx, &goal->word) >= goal->target;
}

static int reach(tram_tx *tx, void *arg) {
  struct goal *goal = arg;
  tram_load(tx, &goal->noise);
  tram_wait_pred(tx, is_reached, goal, 0);
  return tram_load(tx, &goal->word) >= goal->target ? 0 : BROKEN;
}

/* A body that waits for any predicate. */
struct question {
  tram_predicate *predicate;
  const void *arg;
  size_t size;
};

static int ask(tram_tx *tx, void *arg) {
  struct question *question = arg;
  tram_wait_pred(tx, question->predicate, question->arg, question->size);
  return 0;
}

TEST(a_predicate_that_holds_returns_and_sees_own_writes) {
  struct goal goal = {.target = 1};
  assert_ok(tram_atomic(both_calls, (struct call[]){{increment, &goal.word}, {reach, &goal}}));
  assert_int_equal(goal.tests, runs_for(1));
  assert_int_equal(goal.word, 1);
  assert_ok(tram_atomic(both_calls, (struct call[]){{reach, &goal}, {increment, &goal.word}}));
  assert_int_equal(goal.word, 2);
}

TEST(the_committing_thread_tests_it_and_the_body_stays_asleep) {
  struct goal goal = {.target = 50};
  struct counted sleeper;
  start_counted(&sleeper, reach, &goal);
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  for (tram_word i = 1; i < goal.target; i++) {
    goal.tests = 0;
    assert_ok(tram_atomic(increment, &goal.word));
    assert_int_equal(goal.tests, 1);
    assert_true(pthread_equal(goal.tester, pthread_self()));
  }
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &goal.word));
  assert_ends_in_one_rerun(&sleeper);
  assert_int_equal(tram_stat(TRAM_WAKEUPS) - wakeups, 1);
}

TEST(only_a_new_value_in_what_it_read_has_it_tested) {
  struct goal goal = {.target = 1};
  struct counted sleeper;
  start_counted(&sleeper, reach, &goal);
  goal.tests = 0;
  assert_ok(tram_atomic(increment, &goal.noise));
  assert_ok(tram_atomic(rewrite, &goal.word));
  assert_int_equal(tram_atomic(increment_and_refuse, &goal.word), REFUSED);
  assert_never_rerun(&sleeper);
  assert_int_equal(goal.tests, 0);
  assert_ok(tram_atomic(increment, &goal.word));
  assert_ends_in_one_rerun(&sleeper);
}

TEST(each_sleeper_wakes_for_its_own_predicate) {
  struct goal goals[CROWD] = {0};
  struct counted sleepers[CROWD];
  for (size_t i = 0; i < CROWD; i++) {
    goals[i].target = 1;
    start_counted(&sleepers[i], reach, &goals[i]);
  }
  for (size_t i = 0; i < CROWD; i++) {
    assert_ok(tram_atomic(increment, &goals[i].word));
    assert_ends_in_one_rerun(&sleepers[i]);
  }
}

/* ---- The argument ---- */

struct bound {
  _Alignas(max_align_t) tram_word *word;
  tram_word least;
  char padding[300];
};

static int is_at_least(tram_tx *tx, const void *arg) {
  const struct bound *bound = arg;
  if ((uintptr_t)arg % _Alignof(max_align_t)) abort();
  return tram_load(tx, bound->word) >= bound->least;
}

TEST(the_argument_is_copied) {
  tram_word word = 0;
  struct bound bound = {&word, 2, ""};
  struct counted sleeper;
  start_counted(&sleeper, ask, &(struct question){is_at_least, &bound, sizeof bound});
  bound.least = 0;
  assert_ok(tram_atomic(increment, &word));
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
}

static int wait_on_own_block(tram_tx *tx, void *word) {
  struct bound *bound = tram_alloc(tx, sizeof *bound);
  *bound = (struct bound){word, 3, ""};
  tram_wait_pred(tx, is_at_least, bound, 0);
  tram_free(tx, bound);
  return 0;
}

TEST(the_argument_may_be_memory_that_the_attempt_allocated) {
  tram_word word, never = 0;
  struct call in_a_branch[] = {{wait_on_own_block, &word}, {await_nonzero, &never}};
  struct call cases[] = {{wait_on_own_block, &word}, {either_call, in_a_branch}};
  for (size_t i = 0; i < COUNT(cases); i++) {
    word = 0;
    struct counted sleeper;
    start_counted(&sleeper, cases[i].body, cases[i].arg);
    for (int step = 0; step < 3; step++) assert_ok(tram_atomic(increment, &word));
    assert_ends_in_one_rerun(&sleeper);
  }
}

/* ---- What it reads ---- */

struct choice {
  tram_word index, words[3];
  atomic_int tests;
};

static int chosen_is_set(tram_tx *tx, const void *arg) {
  struct choice *choice = (struct choice *)arg;
  choice->tests++;
  return tram_load(tx, &choice->words[tram_load(tx, &choice->index)]) != 0;
}

TEST(it_follows_what_the_predicate_read_last) {
  struct choice choice = {0};
  struct counted sleeper;
  start_counted(&sleeper, ask, &(struct question){chosen_is_set, &choice, 0});
  for (size_t i = 0; i < 2; i++) {
    choice.tests = 0;
    assert_ok(tram_atomic(increment, &choice.index));
    assert_ok(tram_atomic(increment, &choice.words[i]));
    assert_int_equal(choice.tests, 1);
  }
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &choice.words[2]));
  assert_ends_in_one_rerun(&sleeper);
}

static int miss_the_change(tram_tx *tx, const void *word) {
  if (tram_load(tx, word)) return true;
  elsewhere(increment, (void *)word);
  return false;
}

TEST(a_commit_during_the_first_test_is_not_missed) {
  tram_word word = 0;
  assert_ok(tram_atomic(ask, &(struct question){miss_the_change, &word, 0}));
}

static int miss_the_second_change(tram_tx *tx, const void *word) {
  tram_word value = tram_load(tx, word);
  if (value == 1) elsewhere(increment, (void *)word);
  return value == 2;
}

TEST(a_commit_during_a_later_test_is_not_missed) {
  tram_word word = 0;
  struct counted sleeper;
  start_counted(&sleeper, ask, &(struct question){miss_the_second_change, &word, 0});
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
}

/* ---- Own writes ---- */

static int pay_and_stay_solvent(tram_tx *tx, void *arg) {
  struct goal *goal = arg;
  add(tx, &goal->word, -tram_load(tx, &goal->noise));
  return reach(tx, goal);
}

TEST(a_predicate_that_own_writes_made_false_does_not_spin) {
  for (int change_the_price = 0; change_the_price < 2; change_the_price++) {
    struct goal goal = {.word = 5, .target = 5, .noise = 1};
    struct counted sleeper;
    start_counted(&sleeper, pay_and_stay_solvent, &goal);
    assert_ok(tram_atomic(rewrite, &goal.word));
    assert_never_rerun(&sleeper);
    assert_ok(change_the_price ? tram_atomic(decrement, &goal.noise)
                               : tram_atomic(increment, &goal.word));
    assert_ends_in_one_rerun(&sleeper);
    assert_int_equal(goal.word, 5);
  }
}

TEST(a_predicate_false_either_way_waits_for_the_committed_state) {
  struct goal goal = {.target = 3};
  struct counted sleeper;
  start_counted(&sleeper, both_calls, (struct call[]){{increment, &goal.word}, {reach, &goal}});
  for (int i = 0; i < 2; i++) assert_ok(tram_atomic(increment, &goal.word));
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &goal.word));
  assert_ends_in_one_rerun(&sleeper);
  assert_int_equal(goal.word, 4);
}

/* ---- Among other branches ---- */

TEST(every_branch_wakes_from_every_place) {
  enum { BRANCHES = 5 };
  tram_queue *queue = tram_queue_new(1);
  for (size_t rotation = 0; rotation < BRANCHES; rotation++) {
    for (size_t ready = 0; ready < BRANCHES; ready++) {
      struct goal goals[2] = {{.target = 2}, {.target = 2}};
      tram_word read = 0, awaited = 0;
      struct call waits[] = {{reach, &goals[0]},
                             {await_nonzero, &read},
                             {reach, &goals[1]},
                             {take_item, queue},
                             {await_word, &awaited}};
      struct call changes[] = {{increment, &goals[0].word},
                               {increment, &read},
                               {increment, &goals[1].word},
                               {put_item, queue},
                               {increment, &awaited}};
      struct call chain[BRANCHES - 1][2], rest = waits[rotation];
      for (size_t i = 1; i < BRANCHES; i++) {
        chain[i - 1][0] = waits[(rotation + i) % BRANCHES];
        chain[i - 1][1] = rest;
        rest = (struct call){either_call, chain[i - 1]};
      }
      struct counted sleeper;
      start_counted(&sleeper, rest.body, rest.arg);
      for (size_t i = 0; i < 2; i++) {
        assert_ok(tram_atomic(increment, &goals[i].word));
        assert_ok(tram_atomic(increment, &goals[i].noise));
      }
      assert_never_rerun(&sleeper);
      assert_ok(tram_atomic(changes[ready].body, changes[ready].arg));
      assert_ends_in_one_rerun(&sleeper);
    }
  }
  tram_release(queue);
}

TEST(a_predicate_that_gave_way_is_forgotten_at_the_commit) {
  struct goal goal = {.target = 1};
  tram_word word = 0;
  assert_ok(tram_or_else(reach, &goal, increment, &word));
  assert_int_equal(word, 1);
  goal.tests = 0;
  assert_ok(tram_atomic(increment, &goal.word));
  assert_int_equal(goal.tests, 0);
}

/* ---- Predicates that do more than load ---- */

static int blocks_until_set(tram_tx *tx, const void *word) {
  return await_nonzero(tx, (void *)word) == 0;
}

static int awaits_until_set(tram_tx *tx, const void *word) {
  return await_word(tx, (void *)word) == 0;
}

static int waits_until_set(tram_tx *tx, const void *word) {
  struct bound bound = {(tram_word *)word, 1, ""};
  tram_wait_pred(tx, is_at_least, &bound, sizeof bound);
  return true;
}

TEST(a_predicate_that_blocks_does_not_hold) {
  tram_predicate *predicates[] = {blocks_until_set, awaits_until_set, waits_until_set};
  for (size_t i = 0; i < COUNT(predicates); i++) {
    tram_word word = 0;
    struct counted sleeper;
    start_counted(&sleeper, ask, &(struct question){predicates[i], &word, 0});
    assert_never_rerun(&sleeper);
    assert_ok(tram_atomic(increment, &word));
    assert_ends_in_one_rerun(&sleeper);
  }
}

static int has_three_items(tram_tx *tx UNUSED, const void *queue) {
  size_t length = 0;
  return tram_queue_length((tram_queue *)queue, &length) == 0 && length >= 3;
}

static int starts_with_seven(tram_tx *tx UNUSED, const void *queue) {
  tram_word item = 0;
  return tram_queue_peek((tram_queue *)queue, &item, TRAM_FOREVER) == 0 && item == 7;
}

TEST(a_predicate_may_look_at_a_queue) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  struct counted counter, peeker;
  start_counted(&counter, ask, &(struct question){has_three_items, queue, 0});
  start_counted(&peeker, ask, &(struct question){starts_with_seven, queue, 0});
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ok(tram_atomic(take_item, queue));
  assert_ok(tram_queue_put(queue, 2, 0));
  assert_ok(tram_queue_put(queue, 7, 0));
  assert_never_rerun(&counter);
  assert_ok(tram_queue_put(queue, 3, 0));
  assert_ends_in_one_rerun(&counter);
  assert_never_rerun(&peeker);
  assert_ok(tram_atomic(take_item, queue));
  assert_ends_in_one_rerun(&peeker);
  tram_release(queue);
}

TEST(a_predicate_on_a_queue_takes_no_item_from_a_taker) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  struct counted peeker;
  start_counted(&peeker, ask, &(struct question){starts_with_seven, queue, 0});
  struct thread *taker = start_sleeper(take_item, queue);
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ok(finish(taker));
  assert_ok(tram_queue_put(queue, 7, 0));
  assert_ends_in_one_rerun(&peeker);
  tram_release(queue);
}

static int writes_once_set(tram_tx *tx, const void *word) {
  if (tram_load(tx, word)) add(tx, (tram_word *)word, 100);
  return false;
}

TEST(a_write_in_a_predicate_fails_the_sleeper_and_not_the_committer) {
  tram_word word = 0;
  tram_lock *lock = tram_lock_new();
  struct question question = {writes_once_set, &word, 0};
  struct call locked[] = {{acquire_lock, lock}, {ask, &question}};
  struct thread *sleeper = start_sleeper(both_calls, locked);
  assert_ok(tram_atomic(increment, &word));
  assert_int_equal(finish(sleeper), TRAM_EREADONLY);
  assert_int_equal(tram_atomic(both_calls, locked), TRAM_EREADONLY);
  assert_int_equal(word, 1);
  assert_false(blocks_others(acquire_lock, lock));
  tram_release(lock);
}

static int cannot_put(tram_tx *tx, const void *queue) {
  return put_item(tx, (void *)queue) == TRAM_EREADONLY;
}

static int never_called(void *arg UNUSED) { abort(); }

static int defers(tram_tx *tx, const void *arg UNUSED) {
  tram_atomic_defer(tx, never_called, NULL, NULL, 0);
  return true;
}

TEST(a_predicate_cannot_change_an_object_or_defer) {
  tram_queue *queue = tram_queue_new(1);
  assert_ok(tram_atomic(ask, &(struct question){cannot_put, queue, 0}));
  assert_int_equal(tram_queue_peek(queue, &(tram_word){0}, 0), TRAM_ETIMEOUT);
  assert_int_equal(tram_atomic(ask, &(struct question){defers, NULL, 0}), TRAM_EREADONLY);
  tram_release(queue);
}

static int is_never_true(tram_tx *tx UNUSED, const void *arg UNUSED) { return false; }

TEST(bad_arguments_and_hopeless_waits_are_errors) {
  assert_int_equal(tram_atomic(ask, &(struct question){NULL, NULL, 0}), TRAM_EINVAL);
  assert_int_equal(tram_atomic(ask, &(struct question){is_never_true, NULL, 1}), TRAM_EINVAL);
  assert_int_equal(tram_atomic(ask, &(struct question){is_never_true, NULL, 0}), TRAM_ENOWAKE);
}

/* ---- Timeouts and stress ---- */

TEST(a_wait_under_a_timeout_expires) {
  struct goal goal = {.target = 1};
  double start = tram_now();
  assert_int_equal(tram_within(BRIEF, reach, &goal), TRAM_ETIMEOUT);
  assert_true(tram_now() - start >= BRIEF);
  goal.tests = 0;
  assert_ok(tram_atomic(increment, &goal.word));
  assert_int_equal(goal.tests, 0);
}

struct race {
  tram_word word;
  atomic_int members, timeouts, tests_by_others, late_tests;
};

struct entry {
  struct race *race;
  pthread_t sleeper;
  atomic_bool waiting;
};

static int loses_the_race(tram_tx *tx, const void *arg) {
  struct entry *entry = (struct entry *)arg;
  struct race *race = entry->race;
  tram_load(tx, &race->word);
  if (!pthread_equal(entry->sleeper, pthread_self())) {
    race->tests_by_others++;
    sched_yield();
    race->late_tests += !entry->waiting;
  }
  return false;
}

static int run_the_race(void *arg) {
  struct race *race = arg;
  bool commits = race->members++ % 4 == 0;
  uint64_t seed = fresh_seed();
  struct entry entry = {race, pthread_self(), false};
  while (race->timeouts < 1000 || race->tests_by_others < 1000) {
    if (commits) {
      if (tram_atomic(increment, &race->word)) return BROKEN;
      sched_yield();
      continue;
    }
    entry.waiting = true;
    int result =
        tram_within(random_timeout(&seed), ask, &(struct question){loses_the_race, &entry, 0});
    entry.waiting = false;
    if (result != TRAM_ETIMEOUT) return BROKEN;
    race->timeouts++;
  }
  return 0;
}

TEST(no_test_outlives_a_wait_that_timed_out) {
  struct race race = {0};
  assert_int_equal(run_crowd(run_the_race, &race), 0);
  assert_int_equal(race.late_tests, 0);
}

enum { LAPS = 500 };

struct ring {
  tram_word turn;
  atomic_size_t members;
};

struct member {
  struct ring *ring;
  size_t place;
};

static int is_own_turn(tram_tx *tx, const void *arg) {
  const struct member *member = arg;
  return tram_load(tx, &member->ring->turn) % CROWD == member->place;
}

static int take_a_turn(tram_tx *tx, void *arg) {
  struct member member = *(struct member *)arg;
  tram_wait_pred(tx, is_own_turn, &member, sizeof member);
  return increment(tx, &member.ring->turn);
}

static int join_the_ring(void *arg) {
  struct ring *ring = arg;
  struct member member = {ring, ++ring->members % CROWD};
  for (int i = 0; i < LAPS; i++)
    if (tram_atomic(take_a_turn, &member)) return BROKEN;
  return 0;
}

TEST(threads_that_take_turns_on_one_word_wake_once_a_turn) {
  struct ring ring = {0};
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  assert_int_equal(run_crowd_from_sleep(join_the_ring, &ring), 0);
  assert_int_equal(ring.turn, CROWD * LAPS);
  assert_in_range(tram_stat(TRAM_WAKEUPS) - wakeups, CROWD - 1, CROWD * LAPS);
}

RUN_CASES("wait_pred", CASE(a_predicate_that_holds_returns_and_sees_own_writes),
          CASE(the_committing_thread_tests_it_and_the_body_stays_asleep),
          CASE(only_a_new_value_in_what_it_read_has_it_tested),
          CASE(each_sleeper_wakes_for_its_own_predicate), CASE(the_argument_is_copied),
          CASE(the_argument_may_be_memory_that_the_attempt_allocated),
          CASE(it_follows_what_the_predicate_read_last),
          CASE(a_commit_during_the_first_test_is_not_missed),
          CASE(a_commit_during_a_later_test_is_not_missed),
          CASE(a_predicate_that_own_writes_made_false_does_not_spin),
          CASE(a_predicate_false_either_way_waits_for_the_committed_state),
          CASE(every_branch_wakes_from_every_place),
          CASE(a_predicate_that_gave_way_is_forgotten_at_the_commit),
          CASE(a_predicate_that_blocks_does_not_hold), CASE(a_predicate_may_look_at_a_queue),
          CASE(a_predicate_on_a_queue_takes_no_item_from_a_taker),
          CASE(a_write_in_a_predicate_fails_the_sleeper_and_not_the_committer),
          CASE(a_predicate_cannot_change_an_object_or_defer),
          CASE(bad_arguments_and_hopeless_waits_are_errors), CASE(a_wait_under_a_timeout_expires),
          CASE(no_test_outlives_a_wait_that_timed_out),
          CASE(threads_that_take_turns_on_one_word_wake_once_a_turn))
