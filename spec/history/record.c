/* Runs random transactions on several threads, and records every attempt.
 *
 * A seed fixes a round's shape and each thread's programs; the interleaving is the machine's. The
 * main thread never blocks, and writes for as long as the others run, so every wait ends.
 *
 * Some rounds begin with one or two hosts, each alone at home in its share of the registers. The
 * other threads start when a host invites them, in the middle of a body. */
#include "../c/support.h"
#include "registers.h"

enum { MOST_DEPTH = 3, MOST_STEPS = 24 };

/* A thread finds that it is alone at its second look, and looks every 1,024 commits. */
enum { COMMITS_FOR_SOLITUDE = 2048 };

struct round {
  struct registers registers;
  uint32_t register_count, transactions;
  bool pauses; /* bodies give up the processor, so that they overlap even if there is only one */
  bool always_privatizes;
  uint32_t hosts, stay; /* those are players 1 and up, and commit so often before they invite */
  atomic_bool is_open;
  _Atomic uint32_t ticks, running;
};

struct player {
  struct round *round;
  struct log *log;
  unsigned number;
  bool is_at_home;
  uint64_t seed, events[EVENTS];
  /* Of the transaction: */
  tram_body *body;
  uint64_t program;
  /* Of the attempt: */
  struct record *record;
  uint64_t random;
  unsigned steps, writes;
  int result;
};

/* A nested body, and what to restore if it is undone. */
struct level {
  struct player *player;
  unsigned depth;
  struct values before;
  int result; /* that the call which runs it must have */
};

static uint32_t roll(struct player *player, uint32_t limit) {
  return random_below(&player->random, limit);
}

static int any_register(struct player *player) {
  const struct round *round = player->round;
  if (!player->is_at_home) return (int)roll(player, round->register_count);
  return (int)(roll(player, round->register_count / round->hosts) * round->hosts + player->number -
               1);
}

static void expect(struct player *player, bool holds, const char *fault) {
  if (!holds && !player->log->fault) player->log->fault = fault;
}

static void expect_result(struct player *player, int result, int expected) {
  expect(player, result == expected, "wrong result: a call did not return what its body did");
}

static void pause_briefly(void) { nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL); }

/* ---- Steps ---- */

static void read_register(tram_tx *tx, struct player *player, int reg) {
  uint32_t value = register_load(tx, &player->round->registers, reg, (int)roll(player, 2));
  uint32_t own = player->record->wrote.of[reg], *read = &player->record->read.of[reg];
  expect(player, value, "lost value: a register was empty");
  if (own ||
      (value_thread(value) == player->number && value_attempt(value) == player->log->count - 1))
    expect(player, value == own, "own write: an attempt did not see just the writes that it kept");
  else if (*read)
    expect(player, value == *read, "unrepeatable read: an attempt saw a register change");
  else
    *read = value;
}

static void overwrite_register(tram_tx *tx, struct player *player, int reg) {
  uint32_t value = value_new(player->number, player->log->count - 1, ++player->writes);
  for (int copy = 0; copy < 2; copy++)
    expect(player, register_store(tx, &player->round->registers, reg, copy, value),
           "lost value: a register was empty");
  player->record->wrote.of[reg] = value;
}

static void write_register(tram_tx *tx, struct player *player, int reg) {
  read_register(tx, player, reg);
  overwrite_register(tx, player, reg);
}

/* Blocks on one value in four, until another thread replaces it. */
static void maybe_block(tram_tx *tx, struct player *player, int reg) {
  read_register(tx, player, reg);
  uint64_t hash = player->record->read.of[reg];
  if (random_below(&hash, 4) || player->log->fault) return;
  player->events[BLOCKS]++;
  tram_retry(tx);
}

static void run_steps(tram_tx *tx, struct player *player, unsigned depth);

static int nested_body(tram_tx *tx, void *arg) {
  struct level *level = arg;
  run_steps(tx, level->player, level->depth);
  uint32_t ending = roll(level->player, 8);
  level->result = ending == 0 ? TRAM_EALIGN : ending < 3 ? REFUSED : 0;
  if (ending == 0) tram_load(tx, (tram_word *)((char *)level->player->round->registers.memory + 1));
  return level->result;
}

static int blocking_body(tram_tx *tx, void *arg) {
  struct level *level = arg;
  run_steps(tx, level->player, level->depth);
  if (roll(level->player, 2)) tram_retry(tx);
  return level->result = 0;
}

static int second_branch(tram_tx *tx, void *arg) {
  struct level *level = arg;
  level->player->record->wrote = level->before;
  level->player->events[SECOND_BRANCHES]++;
  return nested_body(tx, level);
}

static void nest(struct player *player, unsigned depth) {
  struct level level = {player, depth + 1, player->record->wrote, TRAM_ETIMEOUT};
  uint32_t kind = roll(player, 4);
  int result = kind == 0   ? tram_within(0, blocking_body, &level)
               : kind == 1 ? tram_or_else(blocking_body, &level, second_branch, &level)
                           : tram_atomic(nested_body, &level);
  expect_result(player, result, level.result);
  if (level.result) player->record->wrote = level.before;
  player->events[result == 0               ? NESTED_COMMITS
                 : result == REFUSED       ? NESTED_ROLLBACKS
                 : result == TRAM_ETIMEOUT ? TIMEOUTS
                                           : NESTED_ERRORS]++;
}

static void run_steps(tram_tx *tx, struct player *player, unsigned depth) {
  for (uint32_t left = 1 + roll(player, 5); left-- && player->steps++ < MOST_STEPS;) {
    uint32_t kind = roll(player, 32);
    if (kind < 8)
      write_register(tx, player, any_register(player));
    else if (kind < 14 && depth < MOST_DEPTH)
      nest(player, depth);
    else if (kind == 14)
      maybe_block(tx, player, any_register(player));
    else if (kind == 15 && player->round->pauses)
      pause_briefly();
    else
      read_register(tx, player, any_register(player));
  }
}

/* ---- Outermost bodies ---- */

static int random_body(tram_tx *tx, void *arg) {
  struct player *player = arg;
  run_steps(tx, player, 0);
  if (roll(player, 32) == 0) {
    tram_irrevocable(tx);
    player->events[IRREVOCABLES]++;
    write_register(tx, player, any_register(player));
  }
  return roll(player, 8) ? 0 : REFUSED;
}

static int write_one(tram_tx *tx, void *player) {
  write_register(tx, player, any_register(player));
  return 0;
}

/* Loads and stores alone, since anything more would end the short cuts for own memory. */
static int flat_body(tram_tx *tx, void *arg) {
  struct player *player = arg;
  for (uint32_t left = 1 + roll(player, 3); left--;)
    (roll(player, 2) ? write_register : read_register)(tx, player, any_register(player));
  return 0;
}

/* Lets the others start, and gives them time for a few attempts. They may be waiting for this one
 * to end, so it can count only on the first. */
static void invite(struct player *player) {
  struct round *round = player->round;
  uint32_t before = round->ticks, enough = 2 + roll(player, 16);
  if (atomic_exchange(&round->is_open, true)) return;
  while (round->ticks == before) pause_briefly();
  for (uint32_t i = 0; i < enough && round->ticks - before < enough; i++) pause_briefly();
  player->events[player->events[COMMITS] < COMMITS_FOR_SOLITUDE ? VISITS : VISITS_AFTER_SOLITUDE]++;
}

static int inviting_body(tram_tx *tx, void *player) {
  flat_body(tx, player);
  invite(player);
  return roll(player, 2) ? flat_body(tx, player) : random_body(tx, player);
}

static int write_all(tram_tx *tx, void *player) {
  for (int reg = 0; reg < REGISTERS; reg++) overwrite_register(tx, player, reg);
  return 0;
}

static int read_all(tram_tx *tx, void *player) {
  for (int reg = 0; reg < REGISTERS; reg++) read_register(tx, player, reg);
  return 0;
}

/* ---- Recording ---- */

static void end_attempt(struct player *player) {
  if (player->record) player->record->end = player->round->ticks++;
  player->record = NULL;
}

static int run_attempt(tram_tx *tx, void *arg) {
  struct player *player = arg;
  struct log *log = player->log;
  end_attempt(player);
  if (log->count >> ATTEMPT_BITS) abort();
  if (log->count == log->capacity) {
    log->capacity = log->capacity * 2 + 64;
    log->records = or_abort(realloc(log->records, log->capacity * sizeof *log->records));
  }
  player->record = &log->records[log->count++];
  *player->record = (struct record){.start = player->round->ticks++};
  player->events[ATTEMPTS]++;
  player->random = player->program;
  player->steps = player->writes = 0;
  player->result = TRAM_ETIMEOUT;
  return player->result = player->body(tx, player);
}

static int run_as_block(struct player *player) {
  int status = 0;
  TRAM_BEGIN_STATUS(tx, &status)
    run_attempt(tx, player);
  TRAM_END
  player->result = 0; /* a block cannot refuse */
  return status;
}

static void transact(struct player *player, tram_body *body) {
  uint32_t kind = random_below(&player->seed, 8);
  player->body = body;
  player->program = player->seed ^ 0x5DEECE66DU;
  int result = kind == 0   ? tram_within(random_timeout(&player->seed) / 16, run_attempt, player)
               : kind == 1 ? run_as_block(player)
               : kind == 2 || player->round->always_privatizes
                   ? tram_atomic(run_attempt, player)
                   : atomic_no_wait(run_attempt, player);
  expect_result(player, result, player->result);
  player->events[result == 0 ? COMMITS : result == REFUSED ? FAILURES : TIMEOUTS]++;
  if (player->record) player->record->committed = result == 0;
  end_attempt(player);
}

static void stay_at_home(struct player *player) {
  player->is_at_home = true;
  for (uint32_t i = 0; i < player->round->stay; i++) transact(player, flat_body);
  transact(player, inviting_body);
  for (uint32_t i = 0; i < player->round->transactions; i++) transact(player, flat_body);
  player->is_at_home = false;
}

static void await_invitation(const struct round *round) {
  while (!round->is_open) pause_briefly();
}

static int play(void *arg) {
  struct player *player = arg;
  if (player->number <= player->round->hosts) stay_at_home(player);
  await_invitation(player->round);
  for (uint32_t i = 0; i < player->round->transactions; i++) transact(player, random_body);
  player->round->running--;
  return 0;
}

/* Any eight seeds in a row have each kind of round. */
static void choose_hosts(struct round *round, uint64_t kind, uint64_t *seed, uint32_t players) {
  round->is_open = kind % 2;
  if (round->is_open) return;
  round->hosts = kind == 4 && players > 2 && round->register_count >= 4 ? 2 : 1;
  round->stay = random_below(seed, 32) + (kind == 0 ? COMMITS_FOR_SOLITUDE : 0);
  round->always_privatizes = random_below(seed, 2);
  round->registers.are_apart = kind == 4 || random_below(seed, 4);
}

void record_round(uint64_t seed, bool is_hunt, struct history *history, uint64_t *events) {
  uint64_t kind = seed % 8;
  seed *= 0x9E3779B97F4A7C15U;
  struct plain_memory first_place = {0};
  struct round round = {.registers.memory = &first_place,
                        .register_count = 2 + random_below(&seed, REGISTERS - 1)};
  round.transactions = 1U << random_below(&seed, is_hunt ? 6 : 10);
  round.pauses = random_below(&seed, 2) && round.transactions < 256;
  uint32_t count = 2 + random_below(&seed, THREADS - 1);
  choose_hosts(&round, kind, &seed, count);
  bool has_objects = round.hosts ? !random_below(&seed, 8) : random_below(&seed, 4);
  uint32_t forms = has_objects && !is_hunt ? FORMS : PLAIN_FORMS;
  for (int i = 0; i < REGISTERS * 2; i++)
    round.registers.forms[i / 2][i % 2] = (enum form)random_below(&seed, forms);
  registers_open(&round.registers);

  struct player players[THREADS] = {0};
  struct thread *threads[THREADS];
  for (unsigned i = 0; i < THREADS; i++)
    players[i] = (struct player){.round = &round,
                                 .log = &history->logs[i],
                                 .number = i,
                                 .seed = random_below(&seed, UINT32_MAX)};
  transact(&players[0], write_all);
  registers_move(&round.registers);
  round.running = count - 1;
  for (unsigned i = 1; i < count; i++) threads[i] = start(play, &players[i]);
  await_invitation(&round);
  for (; round.running; pause_briefly()) transact(&players[0], write_one);
  for (unsigned i = 1; i < count; i++) finish(threads[i]);
  transact(&players[0], read_all);

  registers_close(&round.registers);
  history->ticks = round.ticks;
  for (unsigned i = 0; i < count; i++)
    for (int event = 0; event < EVENTS; event++) events[event] += players[i].events[event];
}
