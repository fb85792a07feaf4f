/* Commits, reads, the clock and the reservation. */
#include "pair.h"

/* ---- Readers ---- */

/* With too many reads to check in line, so that it extends its snapshot, and ticks the clock. */
static int read_pair_late(tram_tx *tx, void *seen) {
  for (int i = 0; i < 3; i++) tram_load(tx, &scene.spare[i]);
  return read_pair(tx, seen);
}

static void raise_thrice(void) { raise_twice(), raise_once(); }

static void look_late_twice(void) { look_with(read_pair_late), look_with(read_pair_late); }

static void tick_and_look(void) {
  for (int i = 0; i < 4; i++) atomically(increment, &scene.z);
  look();
}

/* ---- Writers ---- */

static int sign_pair(tram_tx *tx, void *first) {
  tram_store(tx, first, (tram_word)thread_number() + 1);
  tram_store(tx, first == &scene.x ? &scene.y : &scene.x, (tram_word)thread_number() + 1);
  return 0;
}

static void sign_from_x(void) { atomically(sign_pair, &scene.x); }
static void sign_from_y(void) { atomically(sign_pair, &scene.y); }
static void check_one_signature(void) { CHECK(scene.x && scene.x == scene.y); }

static int raise_twins(tram_tx *tx, void *arg) {
  (void)arg;
  CHECK(tram_load(tx, &scene.x) == tram_load(tx, &scene.twin));
  increment(tx, &scene.x);
  return increment(tx, &scene.twin);
}

static void raise_under_one_orec(void) { atomically(raise_twins, NULL); }
static void check_twins(void) { CHECK(scene.x == 2 && scene.twin == 2); }

static int raise_x_and_fail(tram_tx *tx, void *arg) {
  (void)arg;
  return increment(tx, &scene.x) + 1;
}

static void fail_then_raise(void) {
  CHECK(tram_atomic(raise_x_and_fail, NULL) == 1);
  raise_once();
}

/* ---- The reservation ---- */

static int raise_counting_runs(tram_tx *tx, void *arg) {
  CHECK(++scene.runs[thread_number()] <= library_most_attempts());
  return raise_pair(tx, arg);
}

static void raise_without_starving(void) {
  atomically(raise_counting_runs, NULL);
  scene.count++;
}

/* An object and a word, in opposite orders. The eager engine locks only one thread's word early. */

static void make_semaphore(void) { scene.semaphore = tram_semaphore_new(0); }

static int release_then_store(tram_tx *tx, void *arg) {
  tram_irrevocable(tx);
  OK(tram_semaphore_release(scene.semaphore));
  tram_store(tx, arg, 1);
  return 0;
}

static int store_then_release(tram_tx *tx, void *arg) {
  tram_store(tx, arg, 1);
  return tram_semaphore_release(scene.semaphore);
}

static void write_hosted(void) { OK(library_host(release_then_store, &scene.x)); }
static void write_directly(void) { atomically(store_then_release, &scene.x); }

static void check_two_permits(void) {
  for (int i = 0; i < 2; i++) OK(tram_semaphore_acquire(scene.semaphore, 0));
}

const struct scenario engine_cases[] = {
    {"opacity", 2, NO_BOUND, {raise_twice, look}, .check = check_pair},
    {"extension", 2, 3, {raise_thrice, look_late_twice}, .check = check_pair},
    {"read_version", 2, 3, {raise_twice, tick_and_look}, .check = check_pair},
    {"three_commits", 1, 2, {raise_once, raise_once, look}, .check = check_pair},
    {"lost_update", 2, NO_BOUND, {raise_once, raise_once}, .check = check_pair},
    {"write_skew", 2, NO_BOUND, {claim_x, claim_y}, .check = check_one_claim},
    {"crossed_locks", 2, NO_BOUND, {sign_from_x, sign_from_y}, .check = check_one_signature},
    {"shared_orec",
     3,
     NO_BOUND,
     {raise_under_one_orec, raise_under_one_orec},
     .check = check_twins},
    {"undo", 2, NO_BOUND, {fail_then_raise, look}, .check = check_pair},
    {"irrevocable", 2, NO_BOUND, {raise_for_certain, raise_once}, .check = check_pair},
    {"reservation", 1, 2, {raise_for_certain, raise_for_certain, raise_once}, .check = check_pair},
    {"starvation", 2, 3, {raise_without_starving, raise_thrice}, .check = check_pair},
    {"hosted",
     2,
     NO_BOUND,
     {write_hosted, write_directly},
     make_semaphore,
     .check = check_two_permits},
    {"single_thread", 2, 3, {raise_twice, raise_once}, .check = check_pair, .history = NEW},
    {0}};
