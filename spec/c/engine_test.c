/* Where the engines differ. Each case holds on all of them, but is aimed at one. */
#include "support.h"

#ifndef _WIN32
#include <sys/resource.h>
#endif

static bool engine_is(const char *name) { return strcmp(tram_engine(), name) == 0; }

struct scene {
  _Alignas(8) tram_word word, other; /* 32-bit neighbours would share a lock */
  atomic_int attempts, rest, torn;
  struct stop stop;
  atomic_bool over;
};

static struct thread *start_without_waiting(struct call *call) {
  return start(run_without_waiting, call);
}

TEST(it_is_too_late_to_choose_after_a_transaction) {
  const char *name = tram_engine();
  assert_ok(tram_atomic(do_nothing, NULL));
  assert_int_equal(tram_set_engine(engine_is("lazy") ? "eager" : "lazy"), TRAM_ESTARTED);
  assert_ok(tram_set_engine(name));
  assert_string_equal(tram_engine(), name);
}

TEST(an_unknown_name_is_an_error_that_lists_the_engines) {
  assert_int_equal(tram_set_engine("turbo"), TRAM_EENGINE);
  assert_int_equal(tram_set_engine(NULL), TRAM_EENGINE);
  assert_non_null(strstr(tram_strerror(TRAM_EENGINE), "lazy, eager, norec and htm"));
}

TEST(hardware_commits_if_and_only_if_it_is_said_to_be_in_use) {
  tram_word word = 0;
  for (int i = 0; i < 1000; i++) assert_ok(tram_atomic(increment, &word));
  assert_int_equal(word, 1000);
  assert_int_equal(tram_stat(TRAM_HARDWARE_COMMITS) > 0, tram_uses_hardware());
}

/* ---- Writing in place ---- */

static int write_garbage(tram_tx *tx, void *word) {
  tram_store(tx, word, 13);
  return REFUSED;
}

static int keep_writing_garbage(void *arg) {
  struct scene *scene = arg;
  for (; !scene->over; scene->attempts++)
    if (atomic_no_wait(write_garbage, &scene->word) != REFUSED) return BROKEN;
  return 0;
}

static int look_for_garbage(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  if (tram_load(tx, &scene->word)) scene->torn++;
  return 0;
}

TEST(no_attempt_sees_a_value_from_an_aborted_writer) {
  struct scene scene = {0};
  struct thread *writer = start(keep_writing_garbage, &scene);
  int failures = 0;
  while (scene.attempts < 100000) failures += atomic_no_wait(look_for_garbage, &scene) != 0;
  scene.over = true;
  assert_ok(finish(writer) || failures);
  assert_int_equal(scene.torn, 0);
}

static int read_irrevocably_and_halt(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word seen = tram_load(tx, &scene->word);
  tram_irrevocable(tx);
  scene->rest++;
  halt_at(&scene->stop);
  tram_store(tx, &scene->other, seen + 1);
  return 0;
}

TEST(a_writer_that_is_undone_does_not_fail_an_irrevocable_reader) {
  struct scene scene = {0};
  struct thread *reader = start_atomic(read_irrevocably_and_halt, &scene);
  SPIN_UNTIL(scene.stop.reached);
  uint64_t aborts = tram_stat(TRAM_ABORTS);
  struct thread *writer = start_without_waiting(&(struct call){increment, &scene.word});
  SPIN_UNTIL(tram_stat(TRAM_ABORTS) > aborts);
  scene.stop.lifted = true;
  assert_ok(finish(reader));
  assert_ok(finish(writer));
  assert_int_equal(scene.rest, 1);
}

static int increment_and_halt(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  add(tx, &scene->word, 1);
  return halt_at(&scene->stop);
}

static long context_switches(void) {
#ifdef _WIN32
  skip(); /* they are not counted apart */
#else
  struct rusage usage;
  return getrusage(RUSAGE_SELF, &usage) == 0 ? usage.ru_nvcsw : 0;
#endif
}

/* A thread that spins or yields makes no voluntary switch, so this would never end. */
TEST(a_waiter_on_a_long_held_lock_sleeps) {
  (void)context_switches(); /* which may skip the test */
  struct scene scene = {0};
  struct thread *holder = start_atomic(increment_and_halt, &scene);
  SPIN_UNTIL(scene.stop.reached);
  long switches = context_switches();
  struct thread *waiter = start_without_waiting(&(struct call){increment, &scene.word});
  SPIN_UNTIL(waiter->done || context_switches() > switches + 30);
  scene.stop.lifted = true;
  assert_ok(finish(holder));
  assert_ok(finish(waiter));
  assert_int_equal(scene.word, 2);
}

union granule {
  uint64_t whole;
  uint32_t halves[2];
  uint16_t quarters[4];
  uint8_t bytes[8];
};

static int overwrite_and_refuse(tram_tx *tx, void *arg) {
  union granule *granule = arg;
  tram_store_u16(tx, &granule->quarters[0], 0xaaaa);
  tram_store_u32(tx, &granule->halves[0], 0xbbbbbbbb);
  return REFUSED;
}

/* The last byte is private, and changes while the rest is being written and undone. */
static int write_mixed_sizes(tram_tx *tx, void *arg) {
  union granule *granule = arg;
  tram_store_u8(tx, &granule->bytes[1], 20);
  if (tram_atomic(overwrite_and_refuse, granule) != REFUSED) return BROKEN;
  granule->bytes[7] = 80;
  uint32_t half = tram_load_u32(tx, &granule->halves[0]);
  return memcmp(&half, (uint8_t[]){1, 20, 3, 4}, sizeof half) == 0 ? 0 : BROKEN;
}

TEST(undoing_mixed_sizes_restores_just_the_bytes_written) {
  union granule granule = {.bytes = {1, 2, 3, 4, 5, 6, 7, 8}};
  assert_int_equal(tram_atomic(call_and_refuse, &(struct call){write_mixed_sizes, &granule}),
                   REFUSED);
  assert_memory_equal(granule.bytes, ((uint8_t[]){1, 2, 3, 4, 5, 6, 7, 80}), sizeof granule);
  assert_ok(tram_atomic(write_mixed_sizes, &granule));
  assert_memory_equal(granule.bytes, ((uint8_t[]){1, 20, 3, 4, 5, 6, 7, 80}), sizeof granule);
}

static int write_then_read_a_newer_word(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  leave_hardware();
  add(tx, &scene->word, 1);
  if (!scene->attempts++) elsewhere(increment, &scene->other);
  add(tx, &scene->other, tram_load(tx, &scene->word));
  return 0;
}

TEST(the_snapshot_extends_past_the_attempts_own_writes) {
  struct scene scene = {0};
  assert_ok(tram_atomic(write_then_read_a_newer_word, &scene));
  assert_int_equal(scene.attempts, runs_for(1));
  assert_int_equal(scene.other, 2);
}

/* ---- Validating by value ---- */

struct overtaken {
  union granule granule;
  tram_word result;
  struct call rivals[2];
  int attempts;
};

static int flip_byte(tram_tx *tx, void *byte) {
  tram_store_u8(tx, byte, !tram_load_u8(tx, byte));
  return 0;
}

static int read_and_be_overtaken(tram_tx *tx, void *arg) {
  struct overtaken *scene = arg;
  leave_hardware();
  uint16_t seen = tram_load_u16(tx, &scene->granule.quarters[0]);
  for (size_t i = 0; i < COUNT(scene->rivals) && !scene->attempts; i++)
    elsewhere(scene->rivals[i].body, scene->rivals[i].arg);
  scene->attempts++;
  tram_store(tx, &scene->result, seen);
  return 0;
}

static int attempts_after_flips(size_t first, size_t second) {
  struct overtaken scene = {.rivals = {{flip_byte, &scene.granule.bytes[first]},
                                       {flip_byte, &scene.granule.bytes[second]}}};
  assert_ok(tram_atomic(read_and_be_overtaken, &scene));
  assert_int_equal(scene.result, scene.granule.quarters[0]);
  return scene.attempts;
}

TEST(norec_reruns_only_if_the_bytes_read_differ) {
  assert_int_equal(attempts_after_flips(1, 2), runs_for(2));
  assert_int_equal(attempts_after_flips(1, 1), runs_for(engine_is("norec") ? 1 : 2));
  assert_int_equal(attempts_after_flips(2, 3), runs_for(engine_is("norec") ? 1 : 2));
}

RUN_CASES("engine", CASE(it_is_too_late_to_choose_after_a_transaction),
          CASE(an_unknown_name_is_an_error_that_lists_the_engines),
          CASE(hardware_commits_if_and_only_if_it_is_said_to_be_in_use),
          CASE(no_attempt_sees_a_value_from_an_aborted_writer),
          CASE(a_writer_that_is_undone_does_not_fail_an_irrevocable_reader),
          CASE(a_waiter_on_a_long_held_lock_sleeps),
          CASE(undoing_mixed_sizes_restores_just_the_bytes_written),
          CASE(the_snapshot_extends_past_the_attempts_own_writes),
          CASE(norec_reruns_only_if_the_bytes_read_differ))
