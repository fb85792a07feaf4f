#include "chunk.h"

#include "../engine/norec.h"
#include "../sync/latch.h"
#include "../sync/scope.h"

enum {
  /* Passing the turn takes a few cache misses, which this makes small. Longer chunks would only
   * conflict more often. In nanoseconds. */
  CHUNK_TIME = 50000,
  CHUNK_MOST_ITERATIONS = 1024,
  /* How many accesses a chunk may make ahead of its turn. */
  CHUNK_MOST_ACCESSES = 1 << 20,
  CHUNK_FIRST_LOOK = 1 << 12
};

const struct engine *chunk_method(const struct engine *wanted) {
  return tx_engine() == &norec_engine ? &norec_engine : wanted;
}

/* In an attempt: waits for the turn, and checks that the reads stand. Commits need not wait for the
 * attempt meanwhile, unless it has writes to undo in memory that they may privatize. */
static bool chunk_catch_up(struct speculator *self) {
  tram_tx *tx = self->member.tx;
  bool pauses = !self->member.has_turn && !self->method->store;
  uint64_t exclusives = exclusive_count(); /* no version would tell of their writes */
  if (pauses) tx_pause_reading(tx);
  bool has_turn = order_take_turn(&self->member);
  if (pauses) tx_resume_reading(tx);
  return has_turn && exclusive_count() == exclusives ? self->method->validate(&tx->attempt)
                                                     : attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
}

/* ---- Checks on the way. A body may loop for ever on a state that the plain loop would never show
 * it. If it makes accesses, they come here, at the latest when the read log is full. ---- */

static struct speculator *chunk_speculator(const struct attempt *attempt) {
  return CONTAINER_OF(attempt->engine, struct speculator, checked);
}

/* At growing intervals it looks whether its turn has come, and after the most it waits. */
INLINE bool chunk_may_go_on(struct speculator *self, const struct attempt *attempt) {
  size_t accesses = ++self->accesses + attempt->reads.count;
  if (likely(accesses < self->next_look) || self->member.has_turn) return true;
  self->next_look = 2 * accesses;
  return (accesses < CHUNK_MOST_ACCESSES && !order_has_decided(&self->member)) ||
         chunk_catch_up(self);
}

static bool chunk_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                       uint64_t *value) {
  struct speculator *self = chunk_speculator(attempt);
  if (!chunk_may_go_on(self, attempt)) return false;
  self->oancea.needs_turn = false;
  self->oancea.has_turn = self->member.has_turn;
  if (!self->method->read(attempt, orec, addr, size, value)) return false;
  if (likely(!self->oancea.needs_turn)) return true;
  self->oancea.has_turn = true;
  return chunk_catch_up(self) && self->method->read(attempt, orec, addr, size, value);
}

static bool chunk_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                        uint64_t value) {
  struct speculator *self = chunk_speculator(attempt);
  if (!chunk_may_go_on(self, attempt)) return false;
  self->oancea.has_allocated = self->member.tx->disposals.list.count > 0;
  return self->method->store ? self->method->store(attempt, orec, addr, size, value)
                             : lazy_write(attempt, orec, addr, size, value);
}

/* A chunk is reserved only on its way to becoming irrevocable, which this refuses. */
static bool chunk_validate(struct attempt *attempt) {
  return attempt->reserved ? attempt_stop(attempt, ATTEMPT_CONFLICT)
                           : chunk_speculator(attempt)->method->validate(attempt);
}

/* ---- One attempt ---- */

static void chunk_adjust_grain(struct speculator *self, uint64_t done, nanos_t taken) {
  uint64_t grain = done * CHUNK_TIME / (uint64_t)(taken > 0 ? taken : 1);
  uint64_t most = self->member.tx->post_commit.calls.count ? done : self->grain * 4;
  if (most > CHUNK_MOST_ITERATIONS) most = CHUNK_MOST_ITERATIONS;
  self->grain = grain > most ? most : grain + !grain;
}

/* Runs iterations until the chunk ends or one defers a call. Returns how many, or 0 if one stopped,
 * or took a lock: that has to be the caller's. */
static uint64_t chunk_iterate(struct speculator *self) {
  const struct order_member *member = &self->member;
  tram_tx *tx = member->tx;
  bool finds_grain = !member->order->plan.grain;
  nanos_t start = finds_grain ? clock_now() : 0;
  uint64_t position = member->begin;
  do {
    if (!self->iterate(self, order_iteration(member->order, position)) || !tx_is_running(tx) ||
        tx_owner(tx)->locks.count)
      return 0;
  } while (++position < member->end && !tx->post_commit.calls.count);
  if (finds_grain) chunk_adjust_grain(self, position - member->begin, clock_now() - start);
  return position - member->begin;
}

/* Whether the chunk may have met one of the caller's latches, which the plain loop would have found
 * its own. Other words can look like one, but that only costs time. */
static bool chunk_met_caller(const struct speculator *self) {
  const struct attempt *attempt = &self->member.tx->attempt;
  for (size_t i = 0; self->member.holder && i < attempt->reads.count; i++)
    if (latch_is_held_by(attempt->reads.items[i].value, self->member.holder)) return true;
  return false;
}

/* A deferred call could wait for ever for what a later chunk has locked, or the caller holds. */
static bool chunk_may_commit(const struct speculator *self) {
  if (self->member.tx->post_commit.calls.count &&
      (self->method->store || self->member.holder || self->member.order->plan.caller_defers))
    return false;
  return !chunk_met_caller(self);
}

static int chunk_hardware_body(tram_tx *tx, void *arg) {
  struct speculator *self = arg;
  (void)tx;
  for (uint64_t position = self->member.begin; position < self->member.end; position++)
    if (!self->iterate(self, order_iteration(self->member.order, position))) return 1;
  return 0;
}

/* A hardware transaction cannot wait for its turn, since passing that would abort it. So only a
 * chunk that has the turn runs in one; the others run in software, and commit in one. */
static bool chunk_run_in_hardware(struct speculator *self, struct wake_list *wakes) {
  tram_tx *tx = self->member.tx;
  if (!self->method->uses_hardware || !self->member.has_turn || tx != tx_of_thread) return false;
  nanos_t start = clock_now();
  if (!htm_run_body(&tx->attempt, chunk_hardware_body, tx, self, &wakes->listener)) return false;
  tx_count(tx, TRAM_COMMITS);
  if (!self->member.order->plan.grain)
    chunk_adjust_grain(self, self->member.end - self->member.begin, clock_now() - start);
  return true;
}

/* Returns how many iterations it committed. Either way it leaves the attempt to be ended. */
static uint64_t chunk_attempt(struct speculator *self, struct wake_list *wakes) {
  tram_tx *tx = self->member.tx;
  self->accesses = 0;
  self->next_look = CHUNK_FIRST_LOOK;
  engine_attach(&tx->attempt, &self->checked);
  if (self->oancea.records) oancea_begin(&self->oancea, self->member.ticket);
  if (scope_open_outermost(tx, self->flags) != SCOPE_RUN || !tx_is_running(tx)) return 0;
  if (chunk_run_in_hardware(self, wakes)) return self->member.end - self->member.begin;
  uint64_t done = chunk_iterate(self);
  bool commits = done && chunk_may_commit(self) && chunk_catch_up(self) &&
                 order_is_current(&self->member) && tx_commit(tx, wakes);
  return commits ? done : 0;
}

static void chunk_abandon(tram_tx *tx, const struct engine *usual) {
  tx->privatizes = false;
  tx->attempt.busy = NULL;
  tx->attempt.undo.steps.count = 0;
  if (tx->attempt.state == ATTEMPT_CONFLICT) tx_count(tx, TRAM_ABORTS);
  scope_give_up(tx, 0);
  engine_attach(&tx->attempt, usual);
  struct owner *owner = tx_owner(tx);
  if (owner->locks.count) owner->review(owner, tx, false);
}

/* ---- One chunk. These return true if they shut the round. ---- */

/* The chunk goes no further. Under OanceaLite its attempt is still open. */
static bool chunk_drop(struct speculator *self, const struct engine *usual) {
  struct order_member *member = &self->member;
  bool shuts = order_take_turn(member);
  if (shuts) order_shut(member);
  if (!member->order->plan.in_place) return shuts;
  order_await_undo(member);
  if (self->oancea.records) {
    oancea_undo(&self->oancea);
    chunk_abandon(member->tx, usual);
  }
  order_finish_undo(member);
  return shuts;
}

static bool chunk_run(struct speculator *self) {
  struct order_member *member = &self->member;
  tram_tx *tx = member->tx;
  const struct engine *usual = tx->attempt.engine;
  enum order_verdict verdict = member->has_turn ? ORDER_IN_TURN : ORDER_GAINED;
  for (bool is_ahead = !member->has_turn;; is_ahead = false) {
    struct wake_list wakes = WAKE_LIST_EMPTY;
    uint64_t done = chunk_attempt(self, &wakes);
    if (!done) {
      self->reruns += is_ahead;
      if (self->oancea.records) {
        contention_reset(&tx->contention, &tx->attempt);
        return chunk_drop(self, usual);
      }
      chunk_abandon(tx, usual);
      if (!is_ahead || !order_take_turn(member)) return chunk_drop(self, usual);
      verdict = ORDER_RERUN;
      continue;
    }
    if (is_ahead) self->gained += done;
    member->begin += done;
    engine_attach(&tx->attempt, usual);
    if (!tx->post_commit.calls.count) {
      /* The turn goes first: waking a sleeper may test a predicate on what later chunks hold. */
      bool shuts = order_pass_turn(member, verdict);
      scope_finish_commit(tx, wakes.claimed);
      return shuts;
    }
    tx->privatizes |= self->privatizes;
    scope_finish_commit(tx, wakes.claimed);
    int error = self->make_calls(self);
    if (error) {
      order_fail(member, error);
      return false;
    }
    if (member->begin == member->end) return order_pass_turn(member, verdict);
  }
}

bool chunk_run_all(struct speculator *self) {
  const struct order_plan *plan = &self->member.order->plan;
  if (!self->grain) self->grain = plan->grain ? plan->grain : 1;
  self->checked = *self->method;
  self->checked.has_short_cuts = false;
  self->checked.must_not_wait = plan->in_place;
  self->checked.read = chunk_read;
  self->checked.store = chunk_store;
  self->checked.validate = chunk_validate;
  while (!tx_must_stop(self->member.tx) && order_claim(&self->member, self->grain))
    if (chunk_run(self)) return true;
  return false;
}
