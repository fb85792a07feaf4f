/* Memory that one thread has had to itself is as safe as any when a second comes to it.
 *
 * Each owner is a new thread, since one that was often disturbed stops treating its memory apart.
 */
#include "heap.h"
#include "lines.h"

struct visit {
  tram_word *left, *right; /* the owner's, in two lines; equal between commits */
  tram_word *sum;          /* the owner's too */
  tram_word *common;
  tram_deferrable *deferrable;
  tram_queue *queue;
  struct call guest; /* commits after the owner's first load */
  tram_body *rest;   /* what the owner does then */
  tram_word first;   /* what that load gave */
  int runs, torn;
};

static int load_right(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  visit->torn += tram_load(tx, visit->right) != visit->first;
  return 0;
}

static int store_only(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  tram_store(tx, visit->sum, visit->first);
  return 0;
}

static int load_common(tram_tx *tx, void *arg) {
  tram_load(tx, ((struct visit *)arg)->common);
  return load_right(tx, arg);
}

static int store_then_load(tram_tx *tx, void *visit) {
  return store_only(tx, visit) || load_right(tx, visit);
}

static int nest(tram_tx *tx UNUSED, void *visit) { return tram_atomic(store_then_load, visit); }

static int choose(tram_tx *tx UNUSED, void *arg) {
  return tram_or_else(await_nonzero, ((struct visit *)arg)->common, store_then_load, arg);
}

static int become_irrevocable(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  tram_irrevocable(tx);
  visit->torn += tram_load(tx, visit->left) != visit->first;
  return store_only(tx, visit);
}

static int use_a_queue(tram_tx *tx, void *arg) {
  return tram_queue_put(((struct visit *)arg)->queue, 1, 0) || store_only(tx, arg);
}

static int succeed(void *arg UNUSED) { return 0; }

static int defer_a_call(tram_tx *tx, void *arg) {
  tram_atomic_defer(tx, succeed, NULL, &((struct visit *)arg)->deferrable, 1);
  return store_only(tx, arg);
}

static int load_and_be_visited(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  visit->first = tram_load(tx, visit->left);
  if (is_first_real_run(&visit->runs)) elsewhere(visit->guest.body, visit->guest.arg);
  return visit->rest(tx, visit) || store_only(tx, visit);
}

static int increment_both(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  return increment(tx, visit->left) || increment(tx, visit->right);
}

static int own_and_be_visited(void *arg) {
  struct visit *visit = arg;
  return tram_atomic(increment_both, visit) || tram_atomic(rewrite, visit->sum) ||
         tram_atomic(load_and_be_visited, visit);
}

static struct visit visit_new(tram_body *rest) {
  struct line *lines = fresh_lines(5);
  struct visit visit = {.left = lines[0].words,
                        .right = lines[1].words,
                        .sum = lines[2].words,
                        .common = lines[3].words,
                        .deferrable = (tram_deferrable *)lines[4].words,
                        .queue = tram_queue_new(1),
                        .rest = rest};
  assert_ok(tram_atomic(load_word, visit.common));
  return visit;
}

static void run_visit(struct visit *visit, tram_body *guest, void *arg) {
  visit->guest = (struct call){guest, arg};
  assert_ok(finish(start(own_and_be_visited, visit)));
  assert_int_equal(visit->torn, 0);
  assert_int_equal(*visit->sum, *visit->left);
  tram_release(visit->queue);
}

static tram_body *const rests[] = {do_nothing,         load_right,  load_common,
                                   store_then_load,    nest,        choose,
                                   become_irrevocable, use_a_queue, defer_a_call};

TEST(a_change_to_what_the_owner_loaded_is_a_conflict_whatever_it_does_next) {
  for (size_t i = 0; i < COUNT(rests); i++) {
    struct visit visit = visit_new(rests[i]);
    run_visit(&visit, increment_both, &visit);
    assert_int_equal(*visit.sum, 2);
  }
}

TEST(a_change_to_the_next_word_is_no_conflict) {
  for (size_t i = 0; i < COUNT(rests); i++) {
    struct visit visit = visit_new(rests[i]);
    run_visit(&visit, increment, visit.left + NEXT_WORD);
    assert_int_equal(visit.runs, runs_for(1));
  }
}

TEST(a_load_of_the_same_word_is_no_conflict) {
  for (size_t i = 0; i < COUNT(rests); i++) {
    struct visit visit = visit_new(rests[i]);
    run_visit(&visit, load_word, visit.left);
    assert_int_equal(visit.runs, runs_for(1));
  }
}

/* ---- Waiting ---- */

static int is_nonzero(tram_tx *tx, const void *word) { return tram_load(tx, word) != 0; }

static int await_predicate(tram_tx *tx, void *word) {
  tram_wait_pred(tx, is_nonzero, word, 0);
  return 0;
}

static tram_body *const waits[] = {await_nonzero, await_word, await_predicate};

static int own_and_call(void *arg) {
  struct call *call = arg;
  return tram_atomic(rewrite, call->arg) || tram_atomic(call->body, call->arg);
}

TEST(a_sleeper_on_its_own_memory_is_woken) {
  for (size_t i = 0; i < COUNT(waits); i++) {
    struct call call = {waits[i], fresh_lines(1)->words};
    struct thread *sleeper = start_until_asleep(own_and_call, &call);
    assert_ok(tram_atomic(increment, call.arg));
    assert_ok(finish(sleeper));
  }
}

static bool has_a_stale_value(const struct visit *visit) {
  return visit->first == 1 && visit->runs >= runs_for(1);
}

static int retry_on_the_first_value(tram_tx *tx, void *visit) {
  if (has_a_stale_value(visit)) tram_retry(tx);
  return 0;
}

static int await_on_the_first_value(tram_tx *tx, void *arg) {
  struct visit *visit = arg;
  if (has_a_stale_value(visit)) tram_await(tx, &(tram_span){visit->left, sizeof(tram_word)}, 1);
  return 0;
}

TEST(a_change_just_before_the_owner_blocks_is_not_slept_through) {
  struct visit visit = visit_new(retry_on_the_first_value);
  run_visit(&visit, increment_both, &visit);
  visit = visit_new(await_on_the_first_value);
  run_visit(&visit, increment_both, &visit);
}

/* Blocks on bytes 1, 2 to 3 and 4 to 7 of its word, each loaded by itself. */
static int await_narrow(tram_tx *tx, void *word) {
  if (!tram_load_u8(tx, (uint8_t *)word + 1) && !tram_load_u16(tx, (uint16_t *)word + 1) &&
      !tram_load_u32(tx, (uint32_t *)word + 1))
    tram_retry(tx);
  return 0;
}

static int set_byte(tram_tx *tx, void *byte) {
  tram_store_u8(tx, byte, 1);
  return 0;
}

TEST(narrow_loads_of_own_memory_are_watched_in_every_byte) {
  for (int byte = 1; byte < 8; byte++) {
    struct call call = {await_narrow, fresh_lines(1)->words};
    struct thread *sleeper = start_until_asleep(own_and_call, &call);
    assert_ok(tram_atomic(set_byte, (char *)call.arg + byte));
    assert_ok(finish(sleeper));
  }
}

/* ---- Size ---- */

enum { MANY_WORDS = 1 << 18 };

static int load_many(tram_tx *tx, void *words) {
  for (size_t i = 0; i < MANY_WORDS; i++) tram_load(tx, (tram_word *)words + i);
  return 0;
}

static int load_many_and_measure(void *words) {
  if (tram_atomic(load_word, words)) return BROKEN;
  size_t before = heap_in_use();
  return tram_atomic(load_many, words) || heap_in_use() > before + MANY_WORDS;
}

TEST(a_huge_read_of_own_memory_does_not_leave_the_thread_large) {
  static tram_word words[MANY_WORDS];
  (void)heap_in_use(); /* only the main thread may skip */
  assert_ok(finish(start(load_many_and_measure, words)));
}

struct member {
  tram_word *own, *next;
  tram_barrier *barrier;
};

static int own_then_visit_the_next(void *arg) {
  struct member *member = arg;
  int result = tram_atomic(increment, member->own);
  result |= tram_barrier_wait(member->barrier, TRAM_FOREVER);
  for (int i = 0; i < 4; i++)
    result |= tram_atomic(increment, member->own) | tram_atomic(increment, member->next);
  return result | tram_barrier_wait(member->barrier, TRAM_FOREVER);
}

static int commit_and_halt(void *stop) { return tram_atomic(do_nothing, NULL) + halt_at(stop); }

/* Only so many threads can own memory. */
TEST(threads_beyond_the_first_128_conflict_with_owners_and_each_other) {
  enum { THREADS = 140 };
  struct line *lines = fresh_lines(THREADS);
  tram_barrier *barrier = tram_barrier_new(THREADS);
  struct member members[THREADS];
  struct thread *threads[THREADS];
  struct stop stop = {0};
  struct thread *early = start(commit_and_halt, &stop);
  SPIN_UNTIL(stop.reached);
  for (size_t i = 0; i < THREADS; i++) {
    members[i] = (struct member){lines[i].words, lines[(i + 1) % THREADS].words, barrier};
    threads[i] = i < THREADS - 1 ? start_until_asleep(own_then_visit_the_next, &members[i]) : NULL;
  }
  struct visit visit = visit_new(load_right);
  run_visit(&visit, increment_both, &visit);
  /* The next owner takes the early thread's place, and only its guest comes after all those. */
  stop.lifted = true;
  assert_ok(finish(early));
  visit = visit_new(load_right);
  run_visit(&visit, increment_both, &visit);
  threads[THREADS - 1] = start(own_then_visit_the_next, &members[THREADS - 1]);
  assert_ok(count_failures(threads, THREADS));
  for (size_t i = 0; i < THREADS; i++) assert_int_equal(lines[i].words[0], 9);
  tram_release(barrier);
}

RUN_CASES("own_memory", CASE(a_change_to_what_the_owner_loaded_is_a_conflict_whatever_it_does_next),
          CASE(a_change_to_the_next_word_is_no_conflict),
          CASE(a_load_of_the_same_word_is_no_conflict), CASE(a_sleeper_on_its_own_memory_is_woken),
          CASE(a_change_just_before_the_owner_blocks_is_not_slept_through),
          CASE(narrow_loads_of_own_memory_are_watched_in_every_byte),
          CASE(a_huge_read_of_own_memory_does_not_leave_the_thread_large),
          CASE(threads_beyond_the_first_128_conflict_with_owners_and_each_other))
