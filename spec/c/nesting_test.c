/* Nested transactions and partial rollback. */
#include "support.h"

struct words {
  tram_word x, gap[32], y;
  int attempts, inner_result;
};

static int commit_inner_then_refuse(tram_tx *tx UNUSED, void *word) {
  return tram_atomic(increment, word) ? BROKEN : REFUSED;
}

TEST(a_nested_commit_is_undone_with_the_outer_transaction) {
  tram_word word = 0;
  assert_int_equal(tram_atomic(commit_inner_then_refuse, &word), REFUSED);
  assert_int_equal(word, 0);
}

static int write_around_a_failure(tram_tx *tx, void *word) {
  add(tx, word, 10);
  if (tram_atomic(increment_and_refuse, word) != REFUSED) return BROKEN;
  add(tx, word, 100);
  return 0;
}

TEST(a_nested_failure_restores_the_outer_write) {
  tram_word word = 0;
  assert_ok(tram_atomic(write_around_a_failure, &word));
  assert_int_equal(word, 110);
}

static int refuse_if_zero(tram_tx *tx, void *word) { return tram_load(tx, word) ? 0 : REFUSED; }

static int act_on_a_nested_failure(tram_tx *tx, void *arg) {
  struct words *words = arg;
  words->inner_result = tram_atomic(refuse_if_zero, &words->x);
  if (++words->attempts == 1) elsewhere(increment, &words->x);
  tram_store(tx, &words->y, (tram_word)words->inner_result);
  return 0;
}

TEST(what_a_failed_part_read_is_still_validated) {
  struct words words = {0};
  assert_ok(tram_atomic(act_on_a_nested_failure, &words));
  assert_int_equal(words.attempts, runs_for(2));
  assert_int_equal(words.y, 0);
}

static int block_on_a_nested_failure(tram_tx *tx, void *word) {
  if (tram_atomic(refuse_if_zero, word)) tram_retry(tx);
  return 0;
}

TEST(what_a_failed_part_read_still_wakes) {
  tram_word word = 0;
  struct thread *sleeper = start_sleeper(block_on_a_nested_failure, &word);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper));
}

static int increment_y_then_await_x(tram_tx *tx, void *arg) {
  struct words *words = arg;
  add(tx, &words->y, 1);
  return tram_atomic(await_nonzero, &words->x);
}

TEST(a_nested_block_undoes_and_blocks_the_whole) {
  struct words words = {0};
  struct thread *sleeper = start_sleeper(increment_y_then_await_x, &words);
  assert_int_equal(tram_atomic(refuse_if_zero, &words.y), REFUSED);
  assert_ok(tram_atomic(increment, &words.x));
  assert_ok(finish(sleeper));
  assert_int_equal(words.y, 1);
}

static int conflict_on_x(tram_tx *tx, void *arg) {
  struct words *words = arg;
  if (++words->attempts == 1) elsewhere(increment, &words->x);
  add(tx, &words->x, 1);
  return 0;
}

static int copy_x_then_conflict_inside(tram_tx *tx, void *arg) {
  struct words *words = arg;
  add(tx, &words->y, 10 + tram_load(tx, &words->x));
  words->inner_result |= tram_atomic(conflict_on_x, words);
  return 0;
}

TEST(a_nested_conflict_reruns_the_whole_and_is_never_a_result) {
  struct words words = {0};
  assert_ok(tram_atomic(copy_x_then_conflict_inside, &words));
  assert_int_equal(words.inner_result, 0);
  assert_int_equal(words.x, 2);
  assert_int_equal(words.y, 11);
}

enum { DEPTH = 1000 };

struct tower {
  tram_word total, marks[DEPTH];
  size_t failing_level;
};

struct level {
  struct tower *tower;
  size_t number;
};

static int climb(tram_tx *tx, void *arg) {
  struct level *level = arg;
  struct tower *tower = level->tower;
  add(tx, &tower->total, 1);
  tram_store(tx, &tower->marks[level->number], 1);
  if (level->number + 1 < DEPTH) tram_atomic(climb, &(struct level){tower, level->number + 1});
  return level->number == tower->failing_level ? REFUSED : 0;
}

TEST(a_failure_at_any_depth_undoes_exactly_what_is_inside_it) {
  for (size_t failing = 0; failing <= DEPTH; failing += failing < 70 ? 1 : 31) {
    struct tower tower = {.failing_level = failing};
    assert_int_equal(tram_atomic(climb, &(struct level){&tower, 0}), failing ? 0 : REFUSED);
    assert_int_equal(tower.total, failing);
    for (size_t i = 0; i < DEPTH; i++) assert_int_equal(tower.marks[i], i < failing);
  }
}

/* ---- Random programs, checked against plain memory that is saved and restored ---- */

enum { CELLS = 100, MAX_DEPTH = 7 };

struct program {
  tram_word cells[CELLS], model[CELLS];
  uint64_t seed;
  int mismatches, deep_failures, deep_blocks;
};

struct frame {
  struct program *program;
  int depth;
  bool may_block;
};

static int run_random_steps(tram_tx *tx, void *arg) {
  leave_hardware();
  struct frame *frame = arg;
  struct program *program = frame->program;
  struct frame inner = {program, frame->depth + 1, false}, branch = {program, inner.depth, true};
  tram_word saved[CELLS];
  memcpy(saved, program->model, sizeof saved);

  for (uint32_t steps = random_below(&program->seed, 16); steps > 0; steps--) {
    uint32_t cell = random_below(&program->seed, CELLS), step = random_below(&program->seed, 16);
    program->mismatches += tram_load(tx, &program->cells[cell]) != program->model[cell];
    if (step > 1 || frame->depth == MAX_DEPTH) {
      cell = random_below(&program->seed, CELLS);
      program->model[cell] = (tram_word)program->seed;
      tram_store(tx, &program->cells[cell], program->model[cell]);
    } else if (step == 1) {
      tram_atomic(run_random_steps, &inner);
    } else {
      tram_or_else(run_random_steps, &branch, run_random_steps, &inner);
    }
  }

  if (random_below(&program->seed, 3)) return 0;
  memcpy(program->model, saved, sizeof saved);
  if (frame->may_block && random_below(&program->seed, 4)) {
    program->deep_blocks += frame->depth == MAX_DEPTH;
    tram_retry(tx);
  }
  program->deep_failures += frame->depth == MAX_DEPTH;
  return REFUSED;
}

TEST(random_nesting_and_choice_match_a_model) {
  struct program program = {.seed = 1};
  for (int round = 0; round < 2000; round++) {
    atomic_with_model(run_random_steps, &(struct frame){&program, 0, false}, program.model,
                      sizeof program.model);
    assert_int_equal(program.mismatches, 0);
    assert_memory_equal(program.cells, program.model, sizeof program.cells);
  }
  assert_true(program.deep_failures > 0 && program.deep_blocks > 0);
}

RUN_CASES("nesting", CASE(a_nested_commit_is_undone_with_the_outer_transaction),
          CASE(a_nested_failure_restores_the_outer_write),
          CASE(what_a_failed_part_read_is_still_validated),
          CASE(what_a_failed_part_read_still_wakes),
          CASE(a_nested_block_undoes_and_blocks_the_whole),
          CASE(a_nested_conflict_reruns_the_whole_and_is_never_a_result),
          CASE(a_failure_at_any_depth_undoes_exactly_what_is_inside_it),
          CASE(random_nesting_and_choice_match_a_model))
