/* Strict serializability and opacity: first in exact interleavings, then under stress. */
#include "support.h"

/* Two words, far enough apart that no engine would treat them as one. */
struct pair {
  tram_word x, gap[32], y;
  tram_word seen;
  int attempts, torn;
  struct stop stop;
};

static int increment_both(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  add(tx, &pair->x, 1);
  add(tx, &pair->y, 1);
  return 0;
}

static int look_at_x(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  pair->seen = tram_load(tx, &pair->x);
  return 0;
}

static int write_and_halt(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_store(tx, &pair->x, 2);
  halt_at(&pair->stop);
  return REFUSED;
}

TEST(writes_are_hidden_until_the_commit) {
  struct pair pair = {.x = 1};
  struct thread *writer = start_atomic(write_and_halt, &pair);
  SPIN_UNTIL(pair.stop.reached);
  struct thread *reader = start(run_without_waiting, &(struct call){look_at_x, &pair});
  SPIN_UNTIL(reader->done || locks_as_it_writes());
  give_others_a_chance();
  pair.stop.lifted = true;
  assert_int_equal(finish(writer), REFUSED);
  assert_ok(finish(reader));
  assert_int_equal(pair.seen, 1);
  assert_int_equal(pair.x, 1);
}

static int increment_around_another(tram_tx *tx, void *arg) {
  leave_hardware();
  struct pair *pair = arg;
  tram_word x = tram_load(tx, &pair->x);
  if (++pair->attempts == 1) elsewhere(increment, &pair->x);
  tram_store(tx, &pair->x, x + 1);
  return 0;
}

TEST(no_update_is_lost) {
  struct pair pair = {0};
  uint64_t aborts = tram_stat(TRAM_ABORTS);
  assert_ok(tram_atomic(increment_around_another, &pair));
  assert_int_equal(pair.x, 2);
  assert_int_equal(pair.attempts, runs_for(2));
  assert_int_equal(tram_stat(TRAM_ABORTS) - aborts, 1);
}

static int read_both_around_a_commit(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_word x = tram_load(tx, &pair->x);
  if (++pair->attempts == 1) elsewhere(increment_both, pair);
  pair->torn += tram_load(tx, &pair->y) != x;
  return 0;
}

TEST(a_doomed_attempt_never_sees_half_a_commit) {
  struct pair pair = {0};
  assert_ok(tram_atomic(read_both_around_a_commit, &pair));
  assert_int_equal(pair.torn, 0);
  assert_int_equal(pair.y, 1);
}

/* With a clock that commits do not advance, two commits can carry the same time. */
static int read_both_between_two_commits(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  if (++pair->attempts == 1) elsewhere(increment_both, pair);
  tram_word x = tram_load(tx, &pair->x);
  if (pair->attempts == 1) elsewhere(increment_both, pair);
  pair->torn += tram_load(tx, &pair->y) != x;
  return 0;
}

TEST(successive_commits_are_told_apart) {
  struct pair pair = {0};
  assert_ok(tram_atomic(increment_both, &pair));
  assert_ok(tram_atomic(read_both_between_two_commits, &pair));
  assert_int_equal(pair.torn, 0);
  assert_int_equal(pair.y, 3);
}

static int read_twice_around_a_commit(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_word x = tram_load(tx, &pair->x);
  if (++pair->attempts == 1) elsewhere(increment, &pair->x);
  pair->torn += tram_load(tx, &pair->x) != x;
  return 0;
}

TEST(reads_are_repeatable) {
  struct pair pair = {0};
  assert_ok(tram_atomic(read_twice_around_a_commit, &pair));
  assert_int_equal(pair.torn, 0);
  assert_int_equal(pair.x, 1);
}

static int claim_y_unless_x(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  if (!tram_load(tx, &pair->x)) tram_store(tx, &pair->y, 1);
  return 0;
}

static int claim_x_unless_y(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_word y = tram_load(tx, &pair->y);
  if (++pair->attempts == 1) elsewhere(claim_y_unless_x, pair);
  if (!y) tram_store(tx, &pair->x, 1);
  return 0;
}

TEST(there_is_no_write_skew) {
  struct pair pair = {0};
  assert_ok(tram_atomic(claim_x_unless_y, &pair));
  assert_int_equal(pair.x, 0);
  assert_int_equal(pair.y, 1);
}

static int read_x_then_a_newer_y(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  tram_word x = tram_load(tx, &pair->x);
  if (++pair->attempts == 1) elsewhere(increment, &pair->y);
  tram_store(tx, &pair->x, x + tram_load(tx, &pair->y));
  return 0;
}

TEST(the_snapshot_extends_over_a_commit_to_something_not_yet_read) {
  struct pair pair = {.x = 10};
  assert_ok(tram_atomic(read_x_then_a_newer_y, &pair));
  assert_int_equal(pair.x, 11);
  assert_int_equal(pair.attempts, runs_for(1));
}

static int increment_x_around_a_commit_to_y(tram_tx *tx, void *arg) {
  struct pair *pair = arg;
  add(tx, &pair->x, 1);
  if (++pair->attempts == 1) elsewhere(increment, &pair->y);
  return 0;
}

TEST(disjoint_transactions_do_not_conflict) {
  struct pair pair = {0};
  assert_ok(tram_atomic(increment_x_around_a_commit_to_y, &pair));
  assert_int_equal(pair.attempts, runs_for(1));
  assert_int_equal(pair.x + pair.y, 2);
}

/* ---- Stress ---- */

enum { ACCOUNTS = 16, OPENING_BALANCE = 100, ROUNDS = 3000, CONFLICTS = 200 };

static bool needs_more(int round, uint64_t aborts_before) {
  return round < ROUNDS || tram_stat(TRAM_ABORTS) - aborts_before < CONFLICTS;
}

struct bank {
  tram_word accounts[ACCOUNTS];
  atomic_int bad_audits;
  uint64_t aborts_before;
};

struct teller {
  struct bank *bank;
  uint64_t seed;
};

/* Lets other threads into the middle of an attempt, even on one core. */
static void sometimes_yield(uint64_t *seed) {
  if (random_below(seed, 256) == 0) sched_yield();
}

static int transfer(tram_tx *tx, void *arg) {
  struct teller *teller = arg;
  tram_word amount = random_below(&teller->seed, 10);
  add(tx, &teller->bank->accounts[random_below(&teller->seed, ACCOUNTS)], -amount);
  sometimes_yield(&teller->seed);
  add(tx, &teller->bank->accounts[random_below(&teller->seed, ACCOUNTS)], amount);
  return 0;
}

static int audit(tram_tx *tx, void *arg) {
  struct teller *teller = arg;
  tram_word total = 0;
  for (size_t i = 0; i < ACCOUNTS; i++) {
    total += tram_load(tx, &teller->bank->accounts[i]);
    if (i == ACCOUNTS / 2) sometimes_yield(&teller->seed);
  }
  if (total != (tram_word)ACCOUNTS * OPENING_BALANCE) teller->bank->bad_audits++;
  return 0;
}

static int serve(void *bank) {
  struct teller teller = {bank, fresh_seed()};
  for (int round = 0; needs_more(round, teller.bank->aborts_before); round++) {
    int error = round % 64 ? atomic_no_wait(transfer, &teller) : tram_atomic(transfer, &teller);
    if (error || atomic_no_wait(audit, &teller)) return BROKEN;
  }
  return 0;
}

TEST(every_attempt_sees_the_invariant_under_stress) {
  struct bank bank = {.aborts_before = tram_stat(TRAM_ABORTS)};
  for (size_t i = 0; i < ACCOUNTS; i++) bank.accounts[i] = OPENING_BALANCE;
  assert_int_equal(run_crowd(serve, &bank), 0);
  assert_ok(tram_atomic(audit, &(struct teller){&bank, 1}));
  assert_int_equal(bank.bad_audits, 0);
}

/* At most one seat is ever taken, though each thread writes only its own. */
struct room {
  tram_word seats[CROWD];
  atomic_int guests, overfull;
  uint64_t aborts_before;
};

struct guest {
  struct room *room;
  int seat;
  uint64_t seed;
};

static int sit_or_leave(tram_tx *tx, void *arg) {
  struct guest *guest = arg;
  tram_word taken = 0;
  for (size_t i = 0; i < CROWD; i++) taken += tram_load(tx, &guest->room->seats[i]);
  if (taken > 1) guest->room->overfull++;
  sometimes_yield(&guest->seed);
  tram_store(tx, &guest->room->seats[guest->seat], taken == 0);
  return 0;
}

static int visit(void *arg) {
  struct room *room = arg;
  struct guest guest = {room, room->guests++, fresh_seed()};
  for (int round = 0; needs_more(round, room->aborts_before); round++)
    if (atomic_no_wait(sit_or_leave, &guest)) return BROKEN;
  return 0;
}

TEST(there_is_no_write_skew_under_stress) {
  struct room room = {.aborts_before = tram_stat(TRAM_ABORTS)};
  assert_int_equal(run_crowd(visit, &room), 0);
  assert_int_equal(room.overfull, 0);
}

struct ledger {
  tram_word count;
  _Atomic tram_word finished; /* increments whose call has returned */
  uint64_t aborts_before;
};

struct reading {
  tram_word *word, value;
};

static int take_reading(tram_tx *tx, void *arg) {
  struct reading *reading = arg;
  reading->value = tram_load(tx, reading->word);
  return 0;
}

static int increment_slowly(tram_tx *tx, void *word) {
  add(tx, word, 1);
  if (tram_load(tx, word) % 256 == 0) sched_yield();
  return 0;
}

static int count_and_check(void *arg) {
  struct ledger *ledger = arg;
  struct reading reading = {.word = &ledger->count};
  for (int round = 0; needs_more(round, ledger->aborts_before); round++) {
    if (atomic_no_wait(increment_slowly, &ledger->count)) return BROKEN;
    tram_word at_least = ++ledger->finished;
    if (atomic_no_wait(take_reading, &reading) || reading.value < at_least) return BROKEN;
  }
  return 0;
}

TEST(a_transaction_sees_every_commit_that_returned_before_it_began) {
  struct ledger ledger = {.aborts_before = tram_stat(TRAM_ABORTS)};
  assert_int_equal(run_crowd(count_and_check, &ledger), 0);
  assert_int_equal(ledger.count, ledger.finished);
}

RUN_CASES("isolation", CASE(writes_are_hidden_until_the_commit), CASE(no_update_is_lost),
          CASE(a_doomed_attempt_never_sees_half_a_commit), CASE(successive_commits_are_told_apart),
          CASE(reads_are_repeatable), CASE(there_is_no_write_skew),
          CASE(the_snapshot_extends_over_a_commit_to_something_not_yet_read),
          CASE(disjoint_transactions_do_not_conflict),
          CASE(every_attempt_sees_the_invariant_under_stress),
          CASE(there_is_no_write_skew_under_stress),
          CASE(a_transaction_sees_every_commit_that_returned_before_it_began))
