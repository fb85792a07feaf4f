/* A long transaction ends in a bounded number of attempts beside short writers. */
#include "support.h"

enum { CELLS = 200, WRITERS = 3, MAX_ATTEMPTS = 40, STARVED = 9 };

/* A run with fewer attempts was let through by the scheduler and not by Tram, so it is repeated. */
enum { HARD_RUN = 4 };

enum ending { READ, WRITE, FAIL, BLOCK_ONCE };

struct race {
  tram_word cells[CELLS];
  int (*run_short)(tram_body *, void *);
  enum ending ending;
  int attempts;
  _Atomic tram_word short_commits;
  atomic_bool stop;
};

static int write_until_stopped(void *arg) {
  struct race *race = arg;
  uint64_t seed = fresh_seed();
  while (!race->stop) {
    if (race->run_short(increment, &race->cells[random_below(&seed, CELLS)])) return BROKEN;
    race->short_commits++;
  }
  return 0;
}

static tram_word sum(tram_tx *tx, struct race *race) {
  tram_word total = 0;
  for (size_t i = 0; i < CELLS; i++) total += tram_load(tx, &race->cells[i]);
  return total;
}

/* Lasts until a writer has spoiled it, or until it is plain that none can. */
static int long_transaction(tram_tx *tx, void *arg) {
  struct race *race = arg;
  if (++race->attempts > MAX_ATTEMPTS) return STARVED;
  tram_word total = sum(tx, race), spoiled = race->short_commits + WRITERS + 1;
  double enough = tram_now() + BRIEF / 2;
  SPIN_UNTIL(race->short_commits >= spoiled || tram_now() > enough);
  if (sum(tx, race) != total) return BROKEN;

  if (race->ending == BLOCK_ONCE) {
    race->ending = READ;
    tram_retry(tx);
  }
  if (race->ending != READ)
    for (size_t i = 0; i < CELLS; i++) add(tx, &race->cells[i], 1);
  return race->ending == FAIL ? REFUSED : 0;
}

static void assert_progress(enum ending ending, int (*run_short)(tram_body *, void *)) {
  struct race race = {.run_short = run_short};
  struct thread *writers[WRITERS];
  for (size_t i = 0; i < WRITERS; i++) writers[i] = start(write_until_stopped, &race);

  const int expected = ending == FAIL ? REFUSED : 0;
  int result;
  tram_word long_writes = 0;
  do {
    race.ending = ending;
    race.attempts = 0;
    result = tram_atomic(long_transaction, &race);
    if (ending == WRITE) long_writes += CELLS;
    /* However it ended, the writers must be let go. */
    tram_word commits = race.short_commits;
    SPIN_UNTIL(race.short_commits > commits + WRITERS);
  } while (result == expected && race.attempts < HARD_RUN);

  race.stop = true;
  assert_int_equal(count_failures(writers, WRITERS), 0);
  assert_int_equal(result, expected);
  tram_word total = 0;
  for (size_t i = 0; i < CELLS; i++) total += race.cells[i];
  assert_int_equal(total, race.short_commits + long_writes);
}

TEST(a_long_reader_commits) { assert_progress(READ, atomic_no_wait); }

TEST(a_long_writer_commits) { assert_progress(WRITE, atomic_no_wait); }

TEST(a_long_writer_commits_beside_writers_that_privatize) { assert_progress(WRITE, tram_atomic); }

TEST(writers_go_on_after_a_long_transaction_fails) { assert_progress(FAIL, atomic_no_wait); }

TEST(writers_go_on_while_a_long_transaction_is_blocked) {
  assert_progress(BLOCK_ONCE, atomic_no_wait);
}

/* ---- Long transactions against each other ---- */

struct brawl {
  tram_word cells[CELLS];
  atomic_int brawlers, hard_runs;
  _Atomic tram_word commits;
};

struct sweep {
  struct brawl *brawl;
  bool backwards;
  int attempts;
};

static int increment_all(tram_tx *tx, void *arg) {
  struct sweep *sweep = arg;
  if (++sweep->attempts > MAX_ATTEMPTS) return STARVED;
  for (size_t i = 0; i < CELLS; i++) {
    add(tx, &sweep->brawl->cells[sweep->backwards ? CELLS - 1 - i : i], 1);
    if (i == CELLS / 2) sched_yield();
  }
  return 0;
}

static int keep_sweeping(void *arg) {
  struct brawl *brawl = arg;
  bool backwards = brawl->brawlers++ % 2;
  while (brawl->hard_runs < 50) {
    struct sweep sweep = {brawl, backwards, 0};
    int result = atomic_no_wait(increment_all, &sweep);
    brawl->hard_runs += sweep.attempts >= HARD_RUN;
    if (result) {
      brawl->hard_runs = INT16_MAX;
      return result;
    }
    brawl->commits++;
  }
  return 0;
}

TEST(long_writers_in_opposite_orders_all_commit) {
  struct brawl brawl = {0};
  assert_int_equal(run_crowd(keep_sweeping, &brawl), 0);
  for (size_t i = 0; i < CELLS; i++) assert_int_equal(brawl.cells[i], brawl.commits);
}

RUN_CASES("progress", CASE(a_long_reader_commits), CASE(a_long_writer_commits),
          CASE(a_long_writer_commits_beside_writers_that_privatize),
          CASE(writers_go_on_after_a_long_transaction_fails),
          CASE(writers_go_on_while_a_long_transaction_is_blocked),
          CASE(long_writers_in_opposite_orders_all_commit))
