/* tram_irrevocable: the rest runs once, writers wait, and it cannot block. */
#include "support.h"

static int become_irrevocable(tram_tx *tx, void *arg UNUSED) {
  tram_irrevocable(tx);
  return 0;
}

static int irrevocably(tram_body *body, void *arg) {
  return tram_atomic(both_calls, (struct call[]){{become_irrevocable, NULL}, {body, arg}});
}

TEST(it_commits_or_is_undone_as_any_other) {
  tram_word word = 0;
  assert_ok(irrevocably(increment, &word));
  assert_int_equal(irrevocably(increment_and_refuse, &word), REFUSED);
  assert_ok(irrevocably(become_irrevocable, NULL));
  assert_ok(atomic_read_only(become_irrevocable, NULL));
  assert_ok(elsewhere(increment, &word));
  assert_int_equal(word, 2);
}

struct scene {
  tram_word word, other;
  atomic_int before, after;
  struct stop stop;
};

static int go_stale_first(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word seen = tram_load(tx, &scene->word);
  if (!scene->before++) elsewhere(increment, &scene->word);
  tram_irrevocable(tx);
  scene->after++;
  tram_store(tx, &scene->word, seen + 1);
  return 0;
}

TEST(a_stale_attempt_reruns_before_it_becomes_irrevocable) {
  struct scene scene = {0};
  assert_ok(tram_atomic(go_stale_first, &scene));
  assert_int_equal(scene.before, runs_for(2));
  assert_int_equal(scene.after, 1);
  assert_int_equal(scene.word, 2);
}

static int write_and_halt(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  add(tx, &scene->word, 1);
  tram_irrevocable(tx);
  scene->after++;
  halt_at(&scene->stop);
  return tram_load(tx, &scene->other) ? BROKEN : 0;
}

static int is_zero(tram_tx *tx, void *word) { return tram_load(tx, word) ? BROKEN : 0; }

TEST(other_writers_wait_and_readers_see_the_old_state) {
  struct scene scene = {0};
  struct thread *holder = start_atomic(write_and_halt, &scene);
  SPIN_UNTIL(scene.stop.reached);
  struct thread *writer = start(run_without_waiting, &(struct call){increment, &scene.other});
  struct thread *rival = start(run_without_waiting, &(struct call){become_irrevocable, NULL});
  assert_ok(elsewhere(is_zero, &scene.other));
  if (!locks_as_it_writes()) assert_ok(elsewhere(is_zero, &scene.word));
  give_others_a_chance();
  assert_false(writer->done || rival->done);
  scene.stop.lifted = true;
  assert_ok(finish(holder));
  assert_ok(finish(writer));
  assert_ok(finish(rival));
  assert_int_equal(scene.after, 1);
  assert_int_equal(scene.word + scene.other, 2);
}

/* ---- Blocking ---- */

static int is_set(tram_tx *tx, const void *word) { return tram_load(tx, word) != 0; }

static int wait_until_set(tram_tx *tx, void *word) {
  tram_wait_pred(tx, is_set, word, 0);
  return 0;
}

static int take_patiently(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_take(queue, &(tram_word){0}, PATIENCE);
}

static int take_at_once(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_take(queue, &(tram_word){0}, 0);
}

static int sleep_long(tram_tx *tx UNUSED, void *arg UNUSED) { return tram_sleep(PATIENCE); }

TEST(every_way_to_block_fails_and_leaves_nothing_held) {
  tram_word never = 0, word = 0;
  tram_queue *queue = tram_queue_new(1);
  tram_lock *lock = tram_lock_new();
  struct call blockers[] = {{await_nonzero, &never},  {await_word, &never},
                            {wait_until_set, &never}, {take_item, queue},
                            {take_patiently, queue},  {sleep_long, NULL}};
  struct call effects[] = {{increment, &word}, {acquire_lock, lock}};
  for (size_t i = 0; i < COUNT(blockers); i++) {
    assert_int_equal(irrevocably(both_calls, (struct call[]){{both_calls, effects}, blockers[i]}),
                     TRAM_EIRREVOCABLE);
    assert_int_equal(word, 0);
    assert_false(blocks_others(acquire_lock, lock));
  }
  assert_int_equal(irrevocably(take_at_once, queue), TRAM_ETIMEOUT);
  assert_int_equal(tram_within(BRIEF, await_nonzero, &never), TRAM_ETIMEOUT);
  tram_release(queue);
  tram_release(lock);
}

static int block_after_an_undone_part(tram_tx *tx, void *word) {
  tram_atomic(call_and_refuse, &(struct call){become_irrevocable, NULL});
  return await_nonzero(tx, word);
}

TEST(it_outlasts_the_part_that_asked_for_it) {
  tram_word word = 0;
  assert_int_equal(tram_atomic(block_after_an_undone_part, &word), TRAM_EIRREVOCABLE);
  assert_int_equal(
      tram_or_else(call_and_block, &(struct call){become_irrevocable, NULL}, increment, &word),
      TRAM_EIRREVOCABLE);
  assert_int_equal(word, 0);
}

TEST(blocking_before_it_is_fine_and_its_commit_wakes_sleepers) {
  tram_word go = 0, word = 0;
  struct thread *tested = start_sleeper(wait_until_set, &word);
  struct call rest[] = {{become_irrevocable, NULL}, {increment, &word}};
  struct thread *thread =
      start_sleeper(both_calls, (struct call[]){{decrement, &go}, {both_calls, rest}});
  assert_ok(irrevocably(increment, &go));
  assert_ok(finish(thread));
  assert_ok(finish(tested));
}

static int write_elsewhere(void *word) { return elsewhere(increment, word); }

static int defer_a_write(tram_tx *tx, void *word) {
  tram_atomic_defer(tx, write_elsewhere, word, NULL, 0);
  return 0;
}

static int wait_on(tram_tx *tx, void *cond) {
  tram_cond_wait(tx, cond, NULL, NULL, TRAM_FOREVER, 0);
}

TEST(it_ends_at_the_commit_before_deferred_calls_and_a_wait) {
  tram_word word = 0;
  assert_ok(irrevocably(defer_a_write, &word));
  assert_int_equal(word, 1);
  tram_cond *cond = tram_cond_new(TRAM_FIFO);
  struct thread *waiter =
      start_sleeper(both_calls, (struct call[]){{become_irrevocable, NULL}, {wait_on, cond}});
  assert_ok(tram_cond_notify_one(cond));
  assert_ok(finish(waiter));
  tram_release(cond);
}

static int exit_irrevocably(tram_tx *tx, void *word) {
  tram_irrevocable(tx);
  add(tx, word, 1);
  pthread_exit(NULL);
}

TEST(a_thread_that_ends_in_it_lets_the_writers_go_on) {
  tram_word word = 0;
  finish(start_atomic(exit_irrevocably, &word));
  assert_ok(irrevocably(increment, &word));
  assert_int_equal(word, 1);
}

/* ---- Stress ---- */

enum { ROUNDS = 1000 };

struct ledger {
  tram_word total, entries;
  tram_word written; /* plainly, as output would be */
  atomic_int members, attempts;
};

static int write_an_entry(tram_tx *tx, void *arg) {
  struct ledger *ledger = arg;
  ledger->attempts++;
  tram_word entries = tram_load(tx, &ledger->entries);
  add(tx, &ledger->total, 1);
  tram_irrevocable(tx);
  if (ledger->written++ != entries) return BROKEN;
  sched_yield();
  add(tx, &ledger->entries, 1);
  return 0;
}

static int keep_the_ledger(void *arg) {
  struct ledger *ledger = arg;
  bool writes_entries = ledger->members++ % 2;
  for (int i = 0; i < ROUNDS; i++)
    if (writes_entries ? tram_atomic(write_an_entry, ledger)
                       : tram_atomic(increment, &ledger->total))
      return BROKEN;
  return 0;
}

TEST(the_rest_runs_exactly_once_under_contention) {
  int reruns = 0;
  while (reruns < 100) {
    struct ledger ledger = {0};
    assert_int_equal(run_crowd(keep_the_ledger, &ledger), 0);
    assert_int_equal(ledger.total, CROWD * ROUNDS);
    assert_int_equal(ledger.written, CROWD / 2 * ROUNDS);
    assert_int_equal(ledger.entries, ledger.written);
    reruns += ledger.attempts - CROWD / 2 * ROUNDS;
  }
}

RUN_CASES("irrevocable", CASE(it_commits_or_is_undone_as_any_other),
          CASE(a_stale_attempt_reruns_before_it_becomes_irrevocable),
          CASE(other_writers_wait_and_readers_see_the_old_state),
          CASE(every_way_to_block_fails_and_leaves_nothing_held),
          CASE(it_outlasts_the_part_that_asked_for_it),
          CASE(blocking_before_it_is_fine_and_its_commit_wakes_sleepers),
          CASE(it_ends_at_the_commit_before_deferred_calls_and_a_wait),
          CASE(a_thread_that_ends_in_it_lets_the_writers_go_on),
          CASE(the_rest_runs_exactly_once_under_contention))
