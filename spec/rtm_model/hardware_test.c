/* The htm engine's choices, over the model of RTM. */
#include "../c/support.h"

#include "../../csrc/os/rtm.h"
#include "model.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>

struct outcome {
  int result, runs_inside, runs_outside;
  uint64_t commits, aborts, fallbacks;
  struct call call;
};

static int note_where_it_runs(tram_tx *tx, void *arg) {
  struct outcome *outcome = arg;
  ++*(rtm_model_is_inside() ? &outcome->runs_inside : &outcome->runs_outside);
  return outcome->call.body(tx, outcome->call.arg);
}

static struct outcome observe(tram_body *body, void *arg, unsigned status, unsigned aborts) {
  struct outcome outcome = {.commits = tram_stat(TRAM_HARDWARE_COMMITS),
                            .aborts = tram_stat(TRAM_HARDWARE_ABORTS),
                            .fallbacks = tram_stat(TRAM_HARDWARE_FALLBACKS),
                            .call = {body, arg}};
  rtm_model_inject(status, aborts);
  outcome.result = tram_within(aborts ? TRAM_FOREVER : BRIEF, note_where_it_runs, &outcome);
  rtm_model_inject(0, 0);
  outcome.commits = tram_stat(TRAM_HARDWARE_COMMITS) - outcome.commits;
  outcome.aborts = tram_stat(TRAM_HARDWARE_ABORTS) - outcome.aborts;
  outcome.fallbacks = tram_stat(TRAM_HARDWARE_FALLBACKS) - outcome.fallbacks;
  return outcome;
}

static void assert_commits_in_hardware(tram_body *body, void *arg) {
  struct outcome outcome = observe(body, arg, 0, 0);
  assert_ok(outcome.result);
  assert_int_equal(outcome.runs_outside, 0);
  assert_int_equal(outcome.commits, 1);
}

TEST(a_body_and_what_is_nested_in_it_commit_in_hardware) {
  tram_word word = 0;
  assert_true(tram_uses_hardware());
  assert_commits_in_hardware(increment, &word);
  assert_commits_in_hardware(call_nested, &(struct call){increment, &word});
  assert_commits_in_hardware(either_call, (struct call[]){{increment, &word}, {do_nothing, NULL}});
  assert_int_equal(word, 3);
}

static int store_and_load_mixed_sizes(tram_tx *tx, void *bytes) {
  uint8_t seen[8];
  tram_store_bytes(tx, (char *)bytes + 1, "BCDEF", 5);
  tram_store_u8(tx, (uint8_t *)bytes + 3, '-');
  tram_load_bytes(tx, seen, bytes, sizeof seen);
  return memcmp(seen, "aBC-EFg", sizeof seen) == 0 ? 0 : BROKEN;
}

TEST(sizes_mix_in_hardware) {
  _Alignas(8) char bytes[] = "abcdefg";
  assert_commits_in_hardware(store_and_load_mixed_sizes, bytes);
  assert_string_equal(bytes, "aBC-EFg");
}

TEST(the_status_decides_between_retrying_and_falling_back) {
  const unsigned transient = RTM_CONFLICT | RTM_MAY_RETRY;
  const struct {
    unsigned status, injected, runs_inside, runs_outside, commits, aborts, fallbacks;
  } cases[] = {{transient, 3, 4, 0, 1, 3, 0},
               {transient, 4, 4, 1, 1, 4, 1},
               {transient, 100, 4, 1, 0, 8, 2},
               {RTM_CONFLICT, 1, 1, 1, 1, 1, 1},
               {RTM_CAPACITY, 1, 1, 1, 1, 1, 1},
               {RTM_CAPACITY | RTM_MAY_RETRY, 1, 1, 1, 1, 1, 1},
               {RTM_EXPLICIT | RTM_MAY_RETRY | 0xffU << RTM_CODE_SHIFT, 1, 1, 1, 1, 1, 1},
               {0, 100, 1, 1, 0, 2, 2}};
  for (size_t i = 0; i < COUNT(cases); i++) {
    tram_word word = 0;
    struct outcome outcome = observe(increment, &word, cases[i].status, cases[i].injected);
    assert_ok(outcome.result);
    assert_int_equal(word, 1);
    assert_int_equal(outcome.runs_inside, cases[i].runs_inside);
    assert_int_equal(outcome.runs_outside, cases[i].runs_outside);
    assert_int_equal(outcome.commits, cases[i].commits);
    assert_int_equal(outcome.aborts, cases[i].aborts);
    assert_int_equal(outcome.fallbacks, cases[i].fallbacks);
  }
}

static tram_word many[RTM_MODEL_CAPACITY];

static int increment_many(tram_tx *tx, void *count) {
  for (size_t i = 0; i < *(size_t *)count; i++) add(tx, &many[i], 1);
  return 0;
}

TEST(a_body_that_is_too_large_goes_to_software_at_once) {
  struct outcome outcome = observe(increment_many, &(size_t){COUNT(many)}, 0, 0);
  assert_ok(outcome.result);
  assert_int_equal(outcome.aborts, 1);
  assert_int_equal(outcome.commits, 0);
  for (size_t i = 0; i < COUNT(many); i++) assert_int_equal(many[i], 1);
  memset(many, 0, sizeof many);
}

/* ---- What needs software ---- */

static int is_set(tram_tx *tx, const void *word) { return tram_load(tx, word) != 0; }

static int wait_until_set(tram_tx *tx, void *word) {
  tram_wait_pred(tx, is_set, word, 0);
  return 0;
}

static int become_irrevocable(tram_tx *tx, void *arg UNUSED) {
  tram_irrevocable(tx);
  return 0;
}

static int succeed(void *arg UNUSED) { return 0; }

static int defer_a_call(tram_tx *tx, void *arg UNUSED) {
  tram_atomic_defer(tx, succeed, NULL, NULL, 0);
  return 0;
}

static int allocate(tram_tx *tx, void *block) {
  *(void **)block = tram_alloc(tx, 1);
  return 0;
}

static int release(tram_tx *tx, void *block) {
  tram_free(tx, *(void **)block);
  return 0;
}

static int wait_on(tram_tx *tx, void *cond) { tram_cond_wait(tx, cond, NULL, NULL, 0, 0); }
static int nap(tram_tx *tx UNUSED, void *arg UNUSED) { return tram_sleep(PATIENCE); }
static int swallow_a_refusal(tram_tx *tx UNUSED, void *word) {
  return tram_atomic(increment_and_refuse, word) != REFUSED;
}

static int check_what_needs_software(void *arg UNUSED) {
  tram_word never = 0;
  void *block = NULL;
  tram_queue *queue = tram_queue_new(1);
  tram_cond *cond = tram_cond_new(TRAM_FIFO);
  const struct {
    struct call call;
    int result;
  } cases[] = {{{await_nonzero, &never}, TRAM_ETIMEOUT},
               {{await_word, &never}, TRAM_ETIMEOUT},
               {{wait_until_set, &never}, TRAM_ETIMEOUT},
               {{nap, NULL}, TRAM_ETIMEOUT},
               {{run_unless_blocked, &(struct call){await_nonzero, &never}}, TRAM_ETIMEOUT},
               {{wait_on, cond}, TRAM_EENCLOSED},
               {{increment_and_refuse, &never}, REFUSED},
               {{increment, (char *)&never + 1}, TRAM_EALIGN},
               {{swallow_a_refusal, &never}, 0},
               {{become_irrevocable, NULL}, 0},
               {{defer_a_call, NULL}, 0},
               {{subscribe_to, &(tram_deferrable){0}}, 0},
               {{allocate, &block}, 0},
               {{release, &block}, 0},
               {{put_item, queue}, 0}};
  int wrong = 0;
  for (size_t i = 0; i < COUNT(cases); i++) {
    struct outcome outcome = observe(cases[i].call.body, cases[i].call.arg, 0, 0);
    wrong += outcome.result != cases[i].result || outcome.runs_inside != 1 ||
             !outcome.runs_outside || never;
  }
  tram_release(queue);
  tram_release(cond);
  return wrong;
}

TEST(whatever_needs_software_restarts_there_without_a_retry) {
  assert_ok(check_what_needs_software(NULL));
}

/* ---- Sleepers ---- */

TEST(a_commit_in_hardware_wakes_sleepers_of_every_kind) {
  tram_body *ways[] = {await_nonzero, await_word, wait_until_set};
  for (size_t i = 0; i < COUNT(ways); i++) {
    tram_word word = 0, other = 0;
    struct counted sleeper;
    start_counted(&sleeper, ways[i], &word);
    assert_commits_in_hardware(increment, &other);
    assert_commits_in_hardware(rewrite, &word);
    assert_never_rerun(&sleeper);
    assert_commits_in_hardware(both_calls, (struct call[]){{increment, &word}, {increment, &word}});
    assert_ends_in_one_rerun(&sleeper);
    assert_int_equal(word, 2);
  }
}

static int await_many(tram_tx *tx, void *count) {
  if (!tram_load(tx, many)) tram_await(tx, &(tram_span){many, *(size_t *)count * sizeof *many}, 1);
  return 0;
}

TEST(many_watched_words_need_no_allocation) {
  size_t count = 100;
  struct thread *sleeper = start_sleeper(await_many, &count);
  assert_commits_in_hardware(increment_many, &count);
  assert_ok(finish(sleeper));
}

TEST(a_software_attempt_commits_in_hardware_and_wakes_its_sleeper) {
  tram_queue *queue = tram_queue_new(1);
  struct thread *taker = start_sleeper(take_item, queue);
  uint64_t commits = tram_stat(TRAM_HARDWARE_COMMITS);
  assert_ok(tram_queue_put(queue, 1, 0));
  assert_ok(finish(taker));
  assert_int_equal(tram_stat(TRAM_HARDWARE_COMMITS) - commits, 2);
  tram_release(queue);
}

/* ---- System calls ---- */

/* The signal that ends a child which runs this with the trap set; 0 if it returns 0. */
static int fate_under_the_trap(int (*run)(void *)) {
  pid_t child = fork();
  if (child == 0) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    (void)signal(SIGSYS, SIG_DFL);
    _exit(rtm_model_trap_system_calls() ? run(NULL) != 0 : 2);
  }
  int status = 0;
  assert_int_equal(waitpid(child, &status, 0), child);
  if (WIFEXITED(status) && WEXITSTATUS(status) == 2) skip();
  return WIFSIGNALED(status) ? WTERMSIG(status) : -WEXITSTATUS(status);
}

static int call_the_system(tram_tx *tx UNUSED, void *arg UNUSED) { return sched_yield(); }
static int offend(void *arg) { return tram_atomic(call_the_system, arg); }

static int wake_a_sleeper_and_need_software(void *arg) {
  tram_word word = 0;
  struct thread *sleeper = start_sleeper(await_nonzero, &word);
  return tram_atomic(increment, &word) || finish(sleeper) || check_what_needs_software(arg);
}

TEST(the_product_makes_no_system_call_in_hardware) {
  assert_int_equal(fate_under_the_trap(offend), SIGSYS);
  assert_int_equal(fate_under_the_trap(wake_a_sleeper_and_need_software), 0);
}

RUN_CASES("hardware", CASE(a_body_and_what_is_nested_in_it_commit_in_hardware),
          CASE(sizes_mix_in_hardware), CASE(the_status_decides_between_retrying_and_falling_back),
          CASE(a_body_that_is_too_large_goes_to_software_at_once),
          CASE(whatever_needs_software_restarts_there_without_a_retry),
          CASE(a_commit_in_hardware_wakes_sleepers_of_every_kind),
          CASE(many_watched_words_need_no_allocation),
          CASE(a_software_attempt_commits_in_hardware_and_wakes_its_sleeper),
          CASE(the_product_makes_no_system_call_in_hardware))
