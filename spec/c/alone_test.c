/* A thread that has long been alone loses no guarantee when another comes. */
#include "lines.h"

struct scene {
  tram_word *word, *other;
  struct thread *guest;
  struct stop stop;
  atomic_bool was_alone;
  int runs, torn;
};

static struct scene scene_new(void) {
  struct line *lines = fresh_lines(2);
  return (struct scene){.word = lines[0].words, .other = lines[1].words};
}

static int increment_both(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  return increment(tx, scene->word) || increment(tx, scene->other);
}

static int increment_across_a_visit(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word seen = tram_load(tx, scene->word);
  if (is_first_real_run(&scene->runs)) elsewhere(increment, scene->word);
  tram_store(tx, scene->word, seen + 1);
  return 0;
}

static int be_alone_then_visited(void *arg) {
  struct scene *scene = arg;
  scene->runs = 0;
  return commit_alone(scene->word) || tram_atomic(increment_across_a_visit, scene);
}

/* It comes before any sleep, after which a process never again counts as having one thread. */
TEST(no_update_is_lost_however_often_the_only_thread_is_joined) {
  struct scene scene = scene_new();
  for (tram_word round = 1; round <= 5; round++) {
    assert_ok(be_alone_then_visited(&scene));
    assert_int_equal(*scene.word, round * (LONG_ALONE + 2));
  }
}

TEST(nor_when_one_is_joined_that_was_alone_beside_an_idle_thread) {
  struct scene scene = scene_new();
  assert_ok(tram_atomic(rewrite, scene.word));
  for (tram_word round = 1; round <= 3; round++) {
    assert_ok(finish(start(be_alone_then_visited, &scene)));
    assert_int_equal(*scene.word, round * (LONG_ALONE + 2));
  }
}

/* ---- A reader that is in its body while the other commits ---- */

static int compare_across_a_halt(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word first = tram_load(tx, scene->word);
  if (is_first_real_run(&scene->runs)) halt_at(&scene->stop);
  scene->torn += tram_load(tx, scene->other) != first;
  return 0;
}

static int store_both(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_store(tx, scene->word, 1);
  tram_store(tx, scene->other, 1);
  return 0;
}

static void start_reader(struct scene *scene) {
  scene->guest = start_atomic(compare_across_a_halt, scene);
  SPIN_UNTIL(scene->stop.reached);
}

static int write_under_the_reader(struct scene *scene) {
  int result = atomic_no_wait(store_both, scene);
  scene->stop.lifted = true;
  return finish(scene->guest) || result;
}

static int be_alone_then_read(void *scene) {
  if (commit_alone(((struct scene *)scene)->word + 1)) return BROKEN;
  start_reader(scene);
  return write_under_the_reader(scene);
}

TEST(a_newcomer_sees_the_next_commit_of_the_thread_that_was_alone) {
  struct scene scene = scene_new();
  assert_ok(finish(start(be_alone_then_read, &scene)));
  assert_int_equal(scene.torn, 0);
}

static int be_alone_then_write(void *arg) {
  struct scene *scene = arg;
  int result = commit_alone(scene->word + 1);
  scene->was_alone = true;
  SPIN_UNTIL(scene->stop.reached);
  result |= atomic_no_wait(store_both, scene);
  scene->stop.lifted = true;
  return result;
}

TEST(so_does_a_thread_that_was_idle_meanwhile) {
  struct scene scene = scene_new();
  assert_ok(tram_atomic(rewrite, scene.word));
  struct thread *writer = start(be_alone_then_write, &scene);
  SPIN_UNTIL(scene.was_alone);
  assert_ok(tram_atomic(compare_across_a_halt, &scene));
  assert_ok(finish(writer));
  assert_int_equal(scene.torn, 0);
}

static int commit_long_beside_a_reader(void *arg) {
  struct scene *scene = arg;
  int result = 0;
  start_reader(scene);
  for (int i = 0; i < LONG_ALONE; i++) result |= atomic_no_wait(increment, scene->word + 1);
  return write_under_the_reader(scene) || result;
}

TEST(a_thread_is_not_alone_beside_a_body_that_stands_still) {
  struct scene scene = scene_new();
  assert_ok(finish(start(commit_long_beside_a_reader, &scene)));
  assert_int_equal(scene.torn, 0);
}

/* ---- Sleepers ---- */

static int are_both_set(tram_tx *tx, const void *arg) {
  const struct scene *scene = arg;
  return tram_load(tx, scene->word) && tram_load(tx, scene->other);
}

static int await_both(tram_tx *tx, void *scene) {
  tram_wait_pred(tx, are_both_set, scene, 0);
  return 0;
}

static int be_alone_then_set_each(void *arg) {
  struct scene *scene = arg;
  return commit_alone(scene->word + 1) || tram_atomic(increment, scene->word) ||
         commit_alone(scene->word + 1) || tram_atomic(increment, scene->other);
}

TEST(a_thread_that_is_alone_beside_sleepers_wakes_them) {
  struct scene scene = scene_new();
  struct thread *sleepers[] = {start_sleeper(await_nonzero, scene.word),
                               start_sleeper(await_word, scene.other),
                               start_sleeper(await_both, &scene)};
  assert_ok(finish(start(be_alone_then_set_each, &scene)));
  assert_ok(count_failures(sleepers, COUNT(sleepers)));
}

static int be_alone_then_put(void *queue) {
  static tram_word word;
  return commit_alone(&word) || tram_atomic(put_item, queue);
}

static int take_one(void *queue) { return tram_queue_take(queue, &(tram_word){0}, TRAM_FOREVER); }

TEST(and_those_that_wait_on_an_object) {
  tram_queue *queue = tram_queue_new(1);
  struct thread *taker = start_until_asleep(take_one, queue);
  assert_ok(finish(start(be_alone_then_put, queue)));
  assert_ok(finish(taker));
  tram_release(queue);
}

/* ---- Loops and crowds ---- */

static int increment_in_order(tram_tx *tx, int64_t i UNUSED, void *word) {
  return increment(tx, word);
}

TEST(an_ordered_loop_follows_a_long_time_alone) {
  for (int method = TRAM_ORDERED_DEFAULT; method <= TRAM_ORDERED_OANCEA; method++) {
    tram_word *word = fresh_lines(1)->words;
    tram_ordered_options options = {.threads = 3, .grain = 2, .method = method};
    assert_ok(commit_alone(word));
    assert_ok(tram_ordered_for(1, 100, increment_in_order, word, &options));
    assert_int_equal(*word, LONG_ALONE + 100);
  }
}

static int increment_both_often(void *scene) {
  int result = 0;
  for (int i = 0; i < 50; i++) result |= tram_atomic(increment_both, scene);
  return result;
}

static int keep_incrementing_both(void *arg) {
  struct scene *scene = arg;
  for (; !scene->stop.lifted; scene->runs++) {
    if (tram_atomic(increment_both, scene)) return BROKEN;
    if (scene->runs % LONG_ALONE == LONG_ALONE - 1) scene->stop.reached = true;
  }
  return 0;
}

TEST(threads_come_and_go_while_one_commits_without_pause) {
  enum { VISITS = 10 };
  struct scene scene = scene_new();
  struct thread *host = start(keep_incrementing_both, &scene);
  for (int i = 0; i < VISITS; i++) {
    SPIN_UNTIL(scene.stop.reached);
    assert_ok(finish(start(increment_both_often, &scene)));
    scene.stop.reached = false;
  }
  scene.stop.lifted = true;
  assert_ok(finish(host));
  assert_int_equal(*scene.word, scene.runs + VISITS * 50);
  assert_int_equal(*scene.other, *scene.word);
}

RUN_CASES("alone", CASE(a_newcomer_sees_the_next_commit_of_the_thread_that_was_alone),
          CASE(so_does_a_thread_that_was_idle_meanwhile),
          CASE(no_update_is_lost_however_often_the_only_thread_is_joined),
          CASE(nor_when_one_is_joined_that_was_alone_beside_an_idle_thread),
          CASE(a_thread_is_not_alone_beside_a_body_that_stands_still),
          CASE(a_thread_that_is_alone_beside_sleepers_wakes_them),
          CASE(and_those_that_wait_on_an_object), CASE(an_ordered_loop_follows_a_long_time_alone),
          CASE(threads_come_and_go_while_one_commits_without_pause))
