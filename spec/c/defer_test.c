/* tram_atomic_defer: when the calls run, what they lock, and what they may do. */
#include "support.h"

/* A body that defers one call. */
struct job {
  tram_deferred *call;
  void *arg;
  tram_deferrable *deferrables[2];
  size_t count;
};

static int defer_job(tram_tx *tx, void *arg) {
  struct job *job = arg;
  tram_atomic_defer(tx, job->call, job->arg, job->deferrables, job->count);
  return 0;
}

static bool is_locked(tram_deferrable *deferrable) {
  return blocks_others(subscribe_to, deferrable);
}

/* The calls that ran, as the letters that they were given. */
static char journal[16];

static int note(void *letter) {
  size_t length = strlen(journal);
  memcpy(journal + length, letter, 2);
  return 0;
}

static int note_and_fail(void *letter) { return note(letter) - 1; }

#define assert_journal(expected)                                                                   \
  do {                                                                                             \
    char written[sizeof journal];                                                                  \
    memcpy(written, journal, sizeof journal);                                                      \
    journal[0] = '\0';                                                                             \
    assert_string_equal(written, expected);                                                        \
  } while (0)

static int defer_note(tram_tx *tx, void *letter) {
  tram_atomic_defer(tx, note, letter, NULL, 0);
  return 0;
}

static int defer_at_several_depths(tram_tx *tx, void *arg UNUSED) {
  defer_note(tx, "a");
  tram_atomic(defer_note, "b");
  tram_atomic(call_and_refuse, &(struct call){defer_note, "x"});
  tram_or_else(call_and_block, &(struct call){defer_note, "y"}, defer_note, "c");
  tram_within(0, call_and_block, &(struct call){defer_note, "z"});
  defer_note(tx, "d");
  return journal[0] ? BROKEN : 0;
}

TEST(calls_run_in_order_after_the_outermost_commit_unless_undone) {
  assert_ok(tram_atomic(defer_at_several_depths, NULL));
  assert_journal("abcd");
  assert_int_equal(tram_atomic(call_and_refuse, &(struct call){defer_at_several_depths, NULL}),
                   REFUSED);
  assert_ok(tram_atomic(do_nothing, NULL));
  assert_journal("");
}

TEST(a_rerun_does_not_repeat_a_call_and_a_sleeper_locks_nothing) {
  tram_deferrable deferrable = {0};
  tram_word go = 0;
  struct job job = {note, "a", {&deferrable}, 1};
  struct counted sleeper;
  start_counted(&sleeper, both_calls, (struct call[]){{defer_job, &job}, {decrement, &go}});
  assert_false(is_locked(&deferrable));
  assert_ok(tram_atomic(increment, &go));
  assert_ends_in_one_rerun(&sleeper);
  assert_journal("a");
}

static int fail_if_locked(void *deferrable) { return is_locked(deferrable); }

TEST(an_undone_branch_locks_nothing) {
  tram_deferrable deferrable = {0};
  struct job undone = {note, "x", {&deferrable}, 1}, kept = {fail_if_locked, &deferrable, {0}, 0};
  assert_ok(tram_or_else(call_and_block, &(struct call){defer_job, &undone}, defer_job, &kept));
  assert_journal("");
  assert_false(is_locked(&deferrable));
}

/* ---- Locking ---- */

TEST(each_call_keeps_its_deferrables_from_the_commit_until_it_returns) {
  tram_deferrable first = {0}, second = {0}, shared = {0}, unrelated = {0};
  struct stop stops[2] = {0};
  tram_word word = 0;
  struct job jobs[] = {{halt_at, &stops[0], {&first, &shared}, 2},
                       {halt_at, &stops[1], {&shared, &second}, 2}};
  struct thread *thread =
      start_atomic(both_calls, (struct call[]){{defer_job, &jobs[0]}, {defer_job, &jobs[1]}});
  SPIN_UNTIL(stops[0].reached);
  assert_true(is_locked(&first) && is_locked(&second) && is_locked(&shared));

  /* Unrelated transactions run on, even those that wait for all running ones. */
  assert_ok(tram_atomic(increment, &word));
  assert_ok(tram_atomic(defer_job, &(struct job){note, "a", {&unrelated}, 1}));
  assert_journal("a");

  struct thread *subscriber = start_sleeper(subscribe_to, &first);
  struct thread *rival = start_sleeper(defer_job, &(struct job){note, "b", {&shared, &shared}, 2});
  stops[0].lifted = true;
  assert_ok(finish(subscriber));
  SPIN_UNTIL(stops[1].reached);
  assert_true(is_locked(&second) && is_locked(&shared));
  assert_false(rival->done);
  stops[1].lifted = true;
  assert_ok(finish(thread));
  assert_ok(finish(rival));
  assert_journal("b");
  assert_false(is_locked(&first) || is_locked(&second) || is_locked(&shared));
}

enum { MANY = 3000 };

static int count_call(void *count) {
  ++*(int *)count;
  return 0;
}

struct multitude {
  tram_deferrable deferrables[MANY], *all[MANY];
  int calls;
};

static int defer_many(tram_tx *tx, void *arg) {
  struct multitude *many = arg;
  tram_atomic_defer(tx, count_call, &many->calls, many->all, MANY);
  for (size_t i = 0; i < MANY; i++)
    tram_atomic_defer(tx, count_call, &many->calls, &many->all[i], 1);
  return 0;
}

static int subscribe_to_many(tram_tx *tx, void *arg) {
  for (size_t i = 0; i < MANY; i++) tram_subscribe(tx, ((struct multitude *)arg)->all[i]);
  return 0;
}

TEST(there_may_be_many_calls_and_many_deferrables) {
  static struct multitude many;
  for (size_t i = 0; i < MANY; i++) many.all[i] = &many.deferrables[i];
  assert_ok(tram_atomic(defer_many, &many));
  assert_int_equal(many.calls, MANY + 1);
  assert_false(blocks_others(subscribe_to_many, &many));
}

struct reader {
  tram_deferrable deferrable;
  struct stop stop;
};

static int subscribe_and_halt(tram_tx *tx, void *arg) {
  struct reader *reader = arg;
  tram_subscribe(tx, &reader->deferrable);
  return halt_at(&reader->stop);
}

static int fail_unless_lifted(void *stop) { return !((struct stop *)stop)->lifted; }

TEST(a_call_waits_for_running_subscribers_whatever_the_flags) {
  struct reader reader = {0};
  struct thread *subscriber = start_atomic(subscribe_and_halt, &reader);
  SPIN_UNTIL(reader.stop.reached);
  struct job job = {fail_unless_lifted, &reader.stop, {&reader.deferrable}, 1};
  struct thread *writer = start(run_without_waiting, &(struct call){defer_job, &job});
  SPIN_UNTIL(writer->done || is_locked(&reader.deferrable));
  give_others_a_chance();
  reader.stop.lifted = true;
  assert_ok(finish(writer));
  assert_ok(finish(subscriber));
}

/* ---- Objects ---- */

static int use_queue(tram_tx *tx UNUSED, void *queue) {
  return tram_queue_length(queue, &(size_t){0});
}
static int use_cond(tram_tx *tx UNUSED, void *cond) { return tram_cond_notify_one(cond); }
static int use_semaphore(tram_tx *tx UNUSED, void *semaphore) {
  return tram_semaphore_release(semaphore);
}
static int use_promise(tram_tx *tx UNUSED, void *promise) {
  return tram_promise_resolve(promise, 1);
}

TEST(calls_on_a_locked_object_wait) {
  struct call uses[] = {{use_queue, tram_queue_new(1)},
                        {acquire_lock, tram_lock_new()},
                        {use_cond, tram_cond_new(TRAM_FIFO)},
                        {use_semaphore, tram_semaphore_new(1)},
                        {use_promise, tram_promise_new()}};
  for (size_t i = 0; i < COUNT(uses); i++) {
    struct stop stop = {0};
    tram_deferrable *deferrable = tram_object_deferrable(uses[i].arg);
    struct thread *thread = start_atomic(defer_job, &(struct job){halt_at, &stop, {deferrable}, 1});
    SPIN_UNTIL(stop.reached);
    assert_true(is_locked(deferrable));
    struct thread *user = start_sleeper(uses[i].body, uses[i].arg);
    stop.lifted = true;
    assert_ok(finish(user));
    assert_ok(finish(thread));
    tram_release(uses[i].arg);
  }
}

static int take_two(tram_tx *tx UNUSED, void *queue) {
  tram_word item = 0;
  return tram_queue_take(queue, &item, TRAM_FOREVER) || item != 2 ? BROKEN : 0;
}

static int replace_the_item(void *queue) {
  give_others_a_chance();
  return tram_queue_take(queue, &(tram_word){0}, 0) || tram_queue_put(queue, 2, 0);
}

TEST(a_sleeper_sees_only_what_the_call_left_in_an_object) {
  tram_queue *queue = tram_queue_new(1);
  struct thread *taker = start_sleeper(take_two, queue);
  struct job job = {replace_the_item, queue, {tram_object_deferrable(queue)}, 1};
  assert_ok(tram_atomic(both_calls, (struct call[]){{put_item, queue}, {defer_job, &job}}));
  assert_ok(finish(taker));
  tram_release(queue);
}

TEST(a_timeout_runs_while_an_object_is_locked) {
  tram_barrier *barrier = tram_barrier_new(1);
  struct stop stop = {0};
  struct job job = {halt_at, &stop, {tram_object_deferrable(barrier)}, 1};
  struct thread *thread = start_atomic(defer_job, &job);
  SPIN_UNTIL(stop.reached);
  assert_int_equal(tram_barrier_wait(barrier, BRIEF), TRAM_ETIMEOUT);
  stop.lifted = true;
  assert_ok(finish(thread));
  assert_ok(tram_barrier_wait(barrier, 0));
  tram_release(barrier);
}

static int take_and_release(void *lock) {
  return tram_lock_acquire(lock, 0) || tram_lock_release(lock);
}

TEST(a_call_on_a_lock_waits_for_its_holder) {
  tram_lock *lock = tram_lock_new();
  struct job job = {take_and_release, lock, {tram_object_deferrable(lock)}, 1};
  assert_ok(tram_lock_acquire(lock, 0));
  assert_ok(tram_atomic(defer_job, &job));
  struct thread *thread = start_sleeper(defer_job, &job);
  assert_ok(tram_lock_release(lock));
  assert_ok(finish(thread));
  tram_release(lock);
}

static int drop_and_use(void *queue) {
  tram_release(queue);
  tram_stat(TRAM_OBJECTS); /* which frees what it can */
  return tram_queue_put(queue, 1, 0);
}

TEST(a_locked_object_outlives_its_last_reference) {
  uint64_t objects = tram_stat(TRAM_OBJECTS);
  tram_queue *queue = tram_queue_new(1);
  assert_ok(tram_atomic(defer_job,
                        &(struct job){drop_and_use, queue, {tram_object_deferrable(queue)}, 1}));
  assert_int_equal(tram_stat(TRAM_OBJECTS), objects);
}

/* ---- Memory ---- */

struct page {
  tram_deferrable deferrable;
  char text[1000];
};

static int allocate_and_free(tram_tx *tx, void *arg UNUSED) {
  struct page *page = tram_alloc(tx, sizeof *page);
  memset(page, 'x', sizeof *page);
  tram_free(tx, page);
  return 0;
}

/* Makes the thread reclaim all that it can, and reuse it. */
static int churn(void *arg UNUSED) {
  for (int i = 0; i < 2000; i++) {
    if (tram_atomic(allocate_and_free, NULL)) return BROKEN;
    if (i % 100 == 0) tram_stat(TRAM_OBJECTS);
  }
  return 0;
}

static int churn_and_read(void *page) {
  return churn(NULL) || strcmp(((struct page *)page)->text, "kept") != 0;
}

static int unlink_the_page(tram_tx *tx, void *slot) {
  struct page *page = tram_load_ptr(tx, slot);
  tram_store_ptr(tx, slot, NULL);
  tram_free(tx, page);
  tram_atomic_defer(tx, churn, NULL, NULL, 0);
  tram_atomic_defer(tx, churn_and_read, page, &(tram_deferrable *){&page->deferrable}, 1);
  tram_atomic_defer(tx, churn_and_read, page, NULL, 0);
  return 0;
}

static int await_unlinking(tram_tx *tx, void *slot) {
  struct page *page = tram_load_ptr(tx, slot);
  if (!page) return 0;
  tram_subscribe(tx, &page->deferrable);
  tram_retry(tx);
}

TEST(a_struct_that_the_transaction_freed_outlives_all_its_calls) {
  struct page *slot = malloc(sizeof *slot);
  *slot = (struct page){.text = "kept"};
  struct thread *sleeper = start_sleeper(await_unlinking, &slot);
  assert_ok(tram_atomic(unlink_the_page, &slot));
  assert_ok(finish(sleeper));
  assert_ok(churn(NULL));
}

static int defer_on_a_new_page(tram_tx *tx, void *arg UNUSED) {
  struct page *page = tram_alloc(tx, sizeof *page);
  *page = (struct page){.text = "kept"};
  tram_atomic_defer(tx, churn_and_read, page, &(tram_deferrable *){&page->deferrable}, 1);
  tram_free(tx, page);
  return 0;
}

TEST(a_struct_may_be_allocated_and_freed_by_the_same_transaction) {
  assert_ok(tram_atomic(defer_on_a_new_page, NULL));
  assert_int_equal(tram_atomic(call_and_refuse, &(struct call){defer_on_a_new_page, NULL}),
                   REFUSED);
}

/* ---- What a call may do ---- */

TEST(after_a_failure_the_rest_run_and_nothing_stays_locked) {
  tram_deferrable first = {0}, second = {0};
  tram_word word = 0;
  struct job jobs[] = {{note_and_fail, "a", {&first}, 1}, {note, "b", {&second}, 1}};
  struct call defers[] = {{defer_job, &jobs[0]}, {defer_job, &jobs[1]}};
  struct call nested = {both_calls, defers};
  assert_int_equal(
      tram_atomic(both_calls, (struct call[]){{increment, &word}, {call_nested, &nested}}),
      TRAM_EDEFERRED);
  assert_int_equal(word, 1);
  assert_journal("ab");
  assert_false(is_locked(&first) || is_locked(&second));
  assert_ok(tram_atomic(defer_job, &jobs[1]));
  assert_journal("b");
}

static int run_transaction(void *arg) {
  struct call *call = arg;
  return tram_atomic(call->body, call->arg);
}

TEST(a_call_may_block_and_keeps_its_deferrables_meanwhile) {
  tram_deferrable deferrable = {0};
  tram_word go = 0;
  struct call steps[] = {{subscribe_to, &deferrable}, {decrement, &go}};
  struct job job = {run_transaction, &(struct call){both_calls, steps}, {&deferrable}, 1};
  struct thread *thread = start_sleeper(defer_job, &job);
  assert_true(is_locked(&deferrable));
  assert_ok(tram_atomic(increment, &go));
  assert_ok(finish(thread));
  assert_false(is_locked(&deferrable));
  assert_int_equal(go, 0);
}

static int defer_again(void *deferrable) {
  note("a");
  int result = tram_atomic(defer_job, &(struct job){note_and_fail, "b", {deferrable}, 1});
  note("c");
  return result != TRAM_EDEFERRED || !is_locked(deferrable);
}

TEST(a_call_may_defer_calls_of_its_own) {
  tram_deferrable deferrable = {0};
  struct job job = {defer_again, &deferrable, {&deferrable}, 1};
  assert_ok(tram_atomic(both_calls, (struct call[]){{defer_job, &job}, {defer_note, "d"}}));
  assert_journal("abcd");
  assert_false(is_locked(&deferrable));
}

static int defer_without_a_list(tram_tx *tx, void *arg UNUSED) {
  tram_atomic_defer(tx, note, "x", NULL, 1);
  return 0;
}

TEST(bad_arguments_are_errors_and_lock_nothing) {
  tram_deferrable pair[2] = {0}, *good = pair, *askew = (tram_deferrable *)((uintptr_t)pair + 4);
  assert_int_equal(tram_atomic(defer_job, &(struct job){NULL, NULL, {good}, 1}), TRAM_EINVAL);
  assert_int_equal(tram_atomic(defer_job, &(struct job){note, "x", {good, NULL}, 2}), TRAM_EINVAL);
  assert_int_equal(tram_atomic(defer_job, &(struct job){note, "x", {good, askew}, 2}), TRAM_EALIGN);
  assert_int_equal(tram_atomic(defer_without_a_list, NULL), TRAM_EINVAL);
  assert_int_equal(tram_atomic(subscribe_to, tram_object_deferrable(NULL)), TRAM_EINVAL);
  assert_int_equal(atomic_read_only(defer_job, &(struct job){note, "x", {good}, 1}),
                   TRAM_EREADONLY);
  assert_int_equal(atomic_read_only(defer_note, "x"), TRAM_EREADONLY);
  assert_journal("");
  assert_false(is_locked(good));
}

/* ---- Stress ---- */

enum { LOGS = 3, ROUNDS = 1500 };

/* A transaction counts an entry as promised, and its call as written. */
struct log {
  tram_deferrable deferrable;
  tram_word promised, written;
};

static int write_entries(void *arg) {
  struct log **logs = arg;
  logs[0]->written++;
  sched_yield();
  logs[1]->written++;
  return 0;
}

static int check_logs(tram_tx *tx, void *arg) {
  struct log **logs = arg;
  for (size_t i = 0; i < 2; i++) {
    tram_subscribe(tx, &logs[i]->deferrable);
    if (tram_load(tx, &logs[i]->promised) != tram_load(tx, &logs[i]->written)) return BROKEN;
  }
  return 0;
}

static int promise_entries(tram_tx *tx, void *arg) {
  struct log **logs = arg;
  if (check_logs(tx, logs)) return BROKEN;
  for (size_t i = 0; i < 2; i++) add(tx, &logs[i]->promised, 1);
  tram_atomic_defer(tx, write_entries, logs,
                    (tram_deferrable *[]){&logs[0]->deferrable, &logs[1]->deferrable}, 2);
  return 0;
}

static int write_and_check(void *arg) {
  struct log *all = arg;
  uint64_t seed = fresh_seed();
  for (int i = 0; i < ROUNDS; i++) {
    struct log *logs[] = {&all[random_below(&seed, LOGS)], &all[random_below(&seed, LOGS)]};
    if ((i % 2 ? tram_atomic : atomic_no_wait)(promise_entries, logs)) return BROKEN;
    if (atomic_read_only(check_logs, logs)) return BROKEN;
  }
  return 0;
}

TEST(nobody_sees_the_state_between_a_commit_and_its_call) {
  struct log logs[LOGS] = {0};
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  assert_int_equal(run_crowd(write_and_check, logs), 0);
  tram_word written = 0;
  for (size_t i = 0; i < LOGS; i++) written += logs[i].written;
  assert_int_equal(written, 2 * CROWD * ROUNDS);
  assert_true(tram_stat(TRAM_SLEEPS) > sleeps);
}

static int end_thread(void *arg UNUSED) { pthread_exit(NULL); }

static int defer_end_of_thread(tram_tx *tx, void *deferrable) {
  tram_atomic_defer(tx, end_thread, NULL, &(tram_deferrable *){deferrable}, 1);
  return 0;
}

static int only_subscribe(tram_tx *tx, void *deferrable) {
  tram_subscribe(tx, deferrable);
  return 0;
}

TEST(a_call_that_ends_its_thread_leaves_nothing_locked) {
  tram_deferrable deferrable = {0};
  finish(start_atomic(defer_end_of_thread, &deferrable));
  assert_ok(tram_within(0, only_subscribe, &deferrable));
}

#ifdef _WIN32
static int jump_out_of_thread(void *arg UNUSED) { return (pthread_exit)(NULL), 0; }

static int defer_jump(tram_tx *tx, void *arg UNUSED) {
  tram_atomic_defer(tx, jump_out_of_thread, NULL, NULL, 0);
  return 0;
}
#endif

/* By then the frames of Tram's calls are gone. */
TEST(a_call_may_leave_by_the_pthread_exit_of_winpthreads) {
#ifdef _WIN32
  for (int i = 0; i < 20; i++) finish(start_atomic(defer_jump, NULL));
  tram_word word = 0;
  assert_ok(tram_atomic(increment, &word));
#else
  skip();
#endif
}

RUN_CASES("defer", CASE(a_call_may_leave_by_the_pthread_exit_of_winpthreads),
          CASE(calls_run_in_order_after_the_outermost_commit_unless_undone),
          CASE(a_rerun_does_not_repeat_a_call_and_a_sleeper_locks_nothing),
          CASE(an_undone_branch_locks_nothing),
          CASE(each_call_keeps_its_deferrables_from_the_commit_until_it_returns),
          CASE(there_may_be_many_calls_and_many_deferrables),
          CASE(a_call_waits_for_running_subscribers_whatever_the_flags),
          CASE(calls_on_a_locked_object_wait),
          CASE(a_sleeper_sees_only_what_the_call_left_in_an_object),
          CASE(a_timeout_runs_while_an_object_is_locked),
          CASE(a_call_on_a_lock_waits_for_its_holder),
          CASE(a_locked_object_outlives_its_last_reference),
          CASE(a_struct_that_the_transaction_freed_outlives_all_its_calls),
          CASE(a_struct_may_be_allocated_and_freed_by_the_same_transaction),
          CASE(after_a_failure_the_rest_run_and_nothing_stays_locked),
          CASE(a_call_may_block_and_keeps_its_deferrables_meanwhile),
          CASE(a_call_may_defer_calls_of_its_own), CASE(bad_arguments_are_errors_and_lock_nothing),
          CASE(a_call_that_ends_its_thread_leaves_nothing_locked),
          CASE(nobody_sees_the_state_between_a_commit_and_its_call))
