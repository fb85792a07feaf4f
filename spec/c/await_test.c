/* tram_await: only a change to what it names wakes the transaction. */
#include "support.h"

/* A sleeper that reads `open` and `noise`, and awaits its spans until `open` is set. */
struct scene {
  tram_word open, noise;
  tram_span spans[3];
  size_t count;
};

static int await_spans(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_load(tx, &scene->noise);
  if (tram_load(tx, &scene->open)) return 0;
  tram_await(tx, scene->spans, scene->count);
}

static struct scene scene_on(const void *addr, size_t size) {
  return (struct scene){.spans = {{addr, size}}, .count = 1};
}

/* Once `open` is set, any wake-up would end the transaction. */
static void start_ready_to_end(struct counted *sleeper, struct scene *scene) {
  start_counted(sleeper, await_spans, scene);
  assert_ok(tram_atomic(increment, &scene->open));
}

TEST(other_reads_and_silent_stores_do_not_wake) {
  tram_word word = 0;
  struct scene scene = scene_on(&word, sizeof word);
  struct counted sleeper;
  start_ready_to_end(&sleeper, &scene);
  struct call there_and_back[] = {{increment, &word}, {decrement, &word}};
  for (int i = 0; i < 100; i++) {
    assert_ok(tram_atomic(increment, &scene.noise));
    assert_ok(tram_atomic(rewrite, &word));
    assert_ok(tram_atomic(both_calls, there_and_back));
    assert_int_equal(tram_atomic(increment_and_refuse, &word), REFUSED);
  }
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
}

static int flip_byte(tram_tx *tx, void *byte) {
  tram_store_u8(tx, byte, (uint8_t)~tram_load_u8(tx, byte));
  return 0;
}

TEST(a_span_covers_exactly_its_bytes) {
  static _Alignas(8) uint8_t bytes[4200];
  const size_t sizes[] = {1, 2, 3, 8, 13, 4099};
  for (size_t offset = 8; offset < 16; offset++) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
      uint8_t *first = bytes + offset, *end = first + sizes[i];
      uint8_t *inside[] = {first, first + sizes[i] / 2, end - 1};
      for (size_t j = 0; j < COUNT(inside); j++) {
        struct scene scene = scene_on(first, sizes[i]);
        struct counted sleeper;
        start_ready_to_end(&sleeper, &scene);
        if (j == 0) {
          assert_ok(tram_atomic(flip_byte, first - 1));
          assert_ok(tram_atomic(flip_byte, end));
          assert_never_rerun(&sleeper);
        }
        assert_ok(tram_atomic(flip_byte, inside[j]));
        assert_ends_in_one_rerun(&sleeper);
      }
    }
  }
}

TEST(any_one_of_several_spans_wakes) {
  tram_word words[2] = {0};
  tram_queue *queue = tram_queue_new(1);
  struct call changes[] = {{increment, &words[0]}, {put_item, queue}, {increment, &words[1]}};
  for (size_t i = 0; i < COUNT(changes); i++) {
    struct scene scene = {
        .spans = {{&words[0], sizeof *words}, {queue, TRAM_OBJECT}, {&words[1], sizeof *words}},
        .count = 3};
    struct counted sleeper;
    start_ready_to_end(&sleeper, &scene);
    assert_ok(tram_atomic(changes[i].body, changes[i].arg));
    assert_ends_in_one_rerun(&sleeper);
  }
  tram_release(queue);
}

/* The sleeper stays asleep through `idle`, and `change` wakes it. */
#define assert_object_wakes(object, idle, change)                                                  \
  do {                                                                                             \
    struct scene scene = scene_on(object, TRAM_OBJECT);                                            \
    struct counted sleeper;                                                                        \
    start_ready_to_end(&sleeper, &scene);                                                          \
    (void)(idle);                                                                                  \
    assert_never_rerun(&sleeper);                                                                  \
    assert_ok(change);                                                                             \
    assert_ends_in_one_rerun(&sleeper);                                                            \
  } while (0)

TEST(each_change_to_a_queue_wakes) {
  tram_queue *queue = tram_queue_new(2);
  tram_word item;
  assert_object_wakes(queue, tram_queue_take(queue, &item, 0), tram_queue_put(queue, 1, 0));
  assert_object_wakes(queue, tram_queue_peek(queue, &item, 0), tram_queue_put(queue, 1, 0));
  assert_object_wakes(queue, tram_queue_put(queue, 1, 0), tram_queue_take(queue, &item, 0));
  assert_object_wakes(queue, tram_queue_length(queue, &(size_t){0}), tram_queue_close(queue));
  assert_object_wakes(queue, tram_queue_close(queue), tram_queue_take(queue, &item, 0));
  tram_release(queue);
}

TEST(a_change_to_any_other_object_wakes) {
  tram_lock *lock = tram_lock_new();
  assert_object_wakes(lock, tram_lock_subscribe(lock), tram_lock_acquire(lock, 0));
  assert_object_wakes(lock, tram_lock_subscribe(lock), tram_lock_release(lock));

  tram_semaphore *semaphore = tram_semaphore_new(0);
  assert_object_wakes(semaphore, tram_semaphore_acquire(semaphore, 0),
                      tram_semaphore_release(semaphore));

  tram_promise *promise = tram_promise_new();
  assert_object_wakes(promise, tram_promise_join(promise, NULL, 0),
                      tram_promise_resolve(promise, 0));

  tram_barrier *barrier = tram_barrier_new(1);
  assert_object_wakes(barrier, tram_barrier_wait(barrier, NAN), tram_barrier_wait(barrier, 0));

  tram_cond *cond = tram_cond_new(TRAM_FIFO);
  assert_ok(tram_lock_acquire(lock, 0));
  assert_object_wakes(cond, tram_cond_notify_all(cond),
                      tram_cond_wait_lock(cond, lock, 0, 0) != TRAM_ETIMEOUT);
  assert_ok(tram_lock_release(lock));

  void *objects[] = {lock, semaphore, promise, barrier, cond};
  for (size_t i = 0; i < COUNT(objects); i++) tram_release(objects[i]);
}

/* The commit that wakes it stores the very value that the attempt had written. */
TEST(own_writes_neither_wake_nor_hide_a_change) {
  tram_word word = 0;
  struct scene scene = scene_on(&word, sizeof word);
  struct counted sleeper;
  start_counted(&sleeper, both_calls, (struct call[]){{increment, &word}, {await_spans, &scene}});
  assert_ok(tram_atomic(increment, &scene.open));
  assert_ok(tram_atomic(rewrite, &word));
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
  assert_int_equal(word, 2);
}

TEST(own_changes_to_an_object_neither_wake_nor_hide_a_change) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  struct scene scene = scene_on(queue, TRAM_OBJECT);
  struct counted sleeper;
  start_counted(&sleeper, both_calls, (struct call[]){{put_item, queue}, {await_spans, &scene}});
  assert_ok(tram_atomic(increment, &scene.open));
  assert_never_rerun(&sleeper);
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ends_in_one_rerun(&sleeper);
  size_t length;
  assert_ok(tram_queue_length(queue, &length));
  assert_int_equal(length, 2);
  tram_release(queue);
}

/* The block is large enough to be unmapped when it is freed. */
static int await_own_block(tram_tx *tx, void *word) {
  if (tram_load(tx, word)) return 0;
  tram_word *block = tram_alloc(tx, (size_t)1 << 20);
  block[0] = 1;
  block[1] = 2;
  tram_store(tx, &block[1], 3);
  tram_await(tx, (tram_span[]){{block, 2 * sizeof *block}, {word, sizeof *block}}, 2);
}

TEST(a_span_may_lie_in_memory_that_the_attempt_allocated) {
  tram_word word = 0, never = 0;
  struct call in_a_branch[] = {{await_own_block, &word}, {await_word, &never}};
  struct call cases[] = {{await_own_block, &word}, {either_call, in_a_branch}};
  for (size_t i = 0; i < COUNT(cases); i++) {
    word = 0;
    assert_int_equal(tram_within(BRIEF, cases[i].body, cases[i].arg), TRAM_ETIMEOUT);
    struct counted sleeper;
    start_counted(&sleeper, cases[i].body, cases[i].arg);
    assert_never_rerun(&sleeper);
    assert_ok(tram_atomic(increment, &word));
    assert_ends_in_one_rerun(&sleeper);
  }
}

static int miss_the_change(tram_tx *tx, void *word) {
  if (tram_load(tx, word)) return 0;
  elsewhere(increment, word);
  tram_await(tx, &(tram_span){word, sizeof(tram_word)}, 1);
}

/* Sets `open`, and changes the span, which the attempt has not read yet. */
static int miss_the_opening(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  if (tram_load(tx, &scene->open)) return 0;
  elsewhere(both_calls, (struct call[]){{increment, &scene->open}, {increment, &scene->noise}});
  tram_await(tx, &(tram_span){&scene->noise, sizeof scene->noise}, 1);
}

TEST(a_commit_just_before_the_await_is_not_missed) {
  tram_word word = 0;
  assert_ok(tram_atomic(miss_the_change, &word));
  assert_ok(tram_atomic(miss_the_opening, &(struct scene){0}));
}

TEST(an_await_and_another_branch_each_wake_in_either_order) {
  tram_body *others[] = {await_nonzero, await_word};
  for (size_t variant = 0; variant < 8; variant++) {
    tram_word awaited = 0, other = 0;
    struct scene scene = scene_on(&awaited, sizeof awaited);
    struct call branches[2];
    branches[variant & 1] = (struct call){await_spans, &scene};
    branches[!(variant & 1)] = (struct call){others[variant >> 1 & 1], &other};
    struct counted sleeper;
    start_counted(&sleeper, either_call, branches);
    assert_ok(tram_atomic(increment, &scene.noise));
    assert_ok(tram_atomic(increment, &scene.open));
    assert_never_rerun(&sleeper);
    assert_ok(tram_atomic(increment, variant & 4 ? &awaited : &other));
    assert_ends_in_one_rerun(&sleeper);
  }
}

TEST(an_await_leaves_another_branch_waiting_for_its_queue) {
  tram_queue *queue = tram_queue_new(1);
  tram_word never = 0;
  for (size_t place = 0; place < 2; place++) {
    struct call branches[2];
    branches[place] = (struct call){await_word, &never};
    branches[!place] = (struct call){take_item, queue};
    struct counted sleeper;
    start_counted(&sleeper, either_call, branches);
    assert_ok(tram_queue_put(queue, 1, 0));
    assert_ends_in_one_rerun(&sleeper);
  }
  tram_release(queue);
}

TEST(an_await_gives_way_to_the_next_branch_and_is_undone) {
  tram_word undone = 0, never = 0, kept = 0;
  struct call first[] = {{increment, &undone}, {await_word, &never}};
  assert_ok(tram_or_else(both_calls, first, increment, &kept));
  assert_int_equal(undone, 0);
  assert_int_equal(kept, 1);
}

static int read_word(tram_tx *tx, void *word) {
  tram_load(tx, word);
  return 0;
}

TEST(a_nested_await_ignores_the_reads_of_enclosing_bodies) {
  tram_word outer = 0, word = 0;
  struct call nested = {await_word, &word};
  struct counted sleeper;
  start_counted(&sleeper, both_calls, (struct call[]){{read_word, &outer}, {call_nested, &nested}});
  assert_ok(tram_atomic(increment, &outer));
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
}

static int await_with_patience(tram_tx *tx UNUSED, void *scene) {
  return tram_within(PATIENCE, await_spans, scene);
}

TEST(an_await_under_a_timeout_expires_or_wakes) {
  tram_word word = 0;
  struct scene scene = scene_on(&word, sizeof word);
  double start = tram_now();
  assert_int_equal(tram_within(BRIEF, await_spans, &scene), TRAM_ETIMEOUT);
  assert_true(tram_now() - start >= BRIEF);
  assert_int_equal(tram_within(0, await_spans, &scene), TRAM_ETIMEOUT);

  struct counted sleeper;
  start_counted(&sleeper, await_with_patience, &scene);
  assert_ok(tram_atomic(increment, &scene.open));
  assert_never_rerun(&sleeper);
  assert_ok(tram_atomic(increment, &word));
  assert_ends_in_one_rerun(&sleeper);
}

static int await_null(tram_tx *tx, void *arg UNUSED) { tram_await(tx, NULL, 1); }

TEST(awaiting_nothing_is_an_error) {
  tram_word word = 0;
  struct scene none = {0}, empty = scene_on(&word, 0);
  struct scene null = scene_on(NULL, 1), no_object = scene_on(NULL, TRAM_OBJECT);
  assert_int_equal(tram_atomic(await_spans, &none), TRAM_ENOWAKE);
  assert_int_equal(tram_atomic(await_spans, &empty), TRAM_ENOWAKE);
  assert_int_equal(tram_atomic(await_spans, &null), TRAM_EINVAL);
  assert_int_equal(tram_atomic(await_spans, &no_object), TRAM_EINVAL);
  assert_int_equal(tram_atomic(await_null, NULL), TRAM_EINVAL);
}

/* An await looks past the attempt's writes, which must be back when the attempt goes on. */
static int write_around(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  add(tx, &scene->noise, 1);
  tram_or_else(await_spans, scene, do_nothing, NULL);
  add(tx, &scene->noise, 1);
  return 0;
}

TEST(earlier_writes_survive_an_await_that_gives_way_or_fails) {
  struct scene scene = scene_on(NULL, 1), bad = scene;
  scene.spans[0] = (tram_span){&scene.noise, sizeof scene.noise};
  assert_ok(tram_atomic(write_around, &scene));
  assert_ok(tram_atomic(write_around, &bad));
  assert_int_equal(scene.noise, 2);
  assert_int_equal(bad.noise, 2);
}

/* ---- Stress: one lost wake-up hangs it ---- */

enum { LAPS = 1000 };

struct ring {
  tram_word tokens[CROWD], passes;
  atomic_size_t members;
};

static int join_the_ring(void *arg) {
  struct ring *ring = arg;
  size_t place = ++ring->members % CROWD;
  tram_word *own = &ring->tokens[place];
  struct call take[] = {{await_word, own}, {decrement, own}};
  struct call pass[] = {{both_calls, take}, {increment, &ring->tokens[(place + 1) % CROWD]}};
  struct call counted[] = {{increment, &ring->passes}, {both_calls, pass}};
  for (int i = 0; i < LAPS; i++)
    if (tram_atomic(both_calls, counted)) return BROKEN;
  return 0;
}

TEST(no_wakeup_is_lost_in_a_ring_of_threads) {
  struct ring ring = {.tokens = {1}};
  uint64_t wakeups = tram_stat(TRAM_WAKEUPS);
  assert_int_equal(run_crowd_from_sleep(join_the_ring, &ring), 0);
  assert_int_equal(ring.passes, CROWD * LAPS);
  assert_true(tram_stat(TRAM_WAKEUPS) > wakeups);
}

RUN_CASES("await", CASE(other_reads_and_silent_stores_do_not_wake),
          CASE(a_span_covers_exactly_its_bytes), CASE(any_one_of_several_spans_wakes),
          CASE(each_change_to_a_queue_wakes), CASE(a_change_to_any_other_object_wakes),
          CASE(own_writes_neither_wake_nor_hide_a_change),
          CASE(own_changes_to_an_object_neither_wake_nor_hide_a_change),
          CASE(a_span_may_lie_in_memory_that_the_attempt_allocated),
          CASE(a_commit_just_before_the_await_is_not_missed),
          CASE(an_await_and_another_branch_each_wake_in_either_order),
          CASE(an_await_leaves_another_branch_waiting_for_its_queue),
          CASE(an_await_gives_way_to_the_next_branch_and_is_undone),
          CASE(a_nested_await_ignores_the_reads_of_enclosing_bodies),
          CASE(an_await_under_a_timeout_expires_or_wakes), CASE(awaiting_nothing_is_an_error),
          CASE(earlier_writes_survive_an_await_that_gives_way_or_fails),
          CASE(no_wakeup_is_lost_in_a_ring_of_threads))
