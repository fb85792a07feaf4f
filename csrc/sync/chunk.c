#include "chunk.h"

#include "latch.h"
#include "scope.h"

enum {
  /* Passing the turn takes a few cache misses, which this makes small. Longer chunks would only
   * conflict more often. In nanoseconds. */
  CHUNK_TIME = 50000,
  CHUNK_MOST_ITERATIONS = 1024,
  /* How many accesses a chunk may make ahead of its turn. */
  CHUNK_LEASH = 1 << 20,
  CHUNK_FIRST_LOOK = 1 << 12
};

const struct engine *chunk_method(const struct engine *wanted) {
  return tx_engine() == &norec_engine ? &norec_engine : wanted;
}

/* In an attempt: waits for the turn, and checks that the reads stand. Commits need not wait for the
 * attempt meanwhile, unless it has writes to undo in memory that they may privatize. */
static bool chunk_catch_up(struct speculator *self) {
  tram_tx *tx = self->seat.tx;
  bool pauses = !self->seat.has_turn && !self->method->store;
  if (pauses) tx_pause_reading(tx);
  bool has_turn = order_take_turn(&self->seat);
  if (pauses) tx_resume_reading(tx);
  return has_turn ? self->method->validate(&tx->attempt)
                  : attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
}

/* ---- The leash. A body may loop for ever on a state that the plain loop would never show it. If
 * it makes accesses, they come here, at the latest when the read log is full. ---- */

static struct speculator *chunk_speculator(const struct attempt *attempt) {
  return CONTAINER_OF(attempt->engine, struct speculator, leashed);
}

/* At growing intervals it looks whether its turn has come, and at the end of the leash it waits. */
INLINE bool chunk_may_go_on(struct speculator *self, const struct attempt *attempt) {
  size_t accesses = ++self->accesses + attempt->reads.count;
  if (likely(accesses < self->next_look) || self->seat.has_turn) return true;
  self->next_look = 2 * accesses;
  return (accesses < CHUNK_LEASH && !order_has_decided(&self->seat)) || chunk_catch_up(self);
}

/* An eager chunk must not wait for a cell: a reserved commit may hold that while it waits for a
 * lock of this chunk's, or of a later one's. So the engine is shown a copy of the orec. */
static bool chunk_read_cell_at_once(struct attempt *attempt, orec_t *orec, const void *addr,
                                    unsigned size, uint64_t *value) {
  uint64_t word = atomic_load(orec);
  if (orec_is_locked(word)) return attempt_stop(attempt, ATTEMPT_CONFLICT);
  orec_t copy = word;
  size_t position = attempt->reads.count;
  bool running = lazy_read_fully(attempt, &copy, addr, size, value);
  if (attempt->reads.count > position) attempt->reads.items[position].orec = orec;
  return running && (atomic_load(orec) == word || attempt_stop(attempt, ATTEMPT_CONFLICT));
}

static bool chunk_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                       uint64_t *value) {
  struct speculator *self = chunk_speculator(attempt);
  if (!chunk_may_go_on(self, attempt)) return false;
  if (self->method == &eager_engine && orec != orec_of(addr))
    return chunk_read_cell_at_once(attempt, orec, addr, size, value);
  return self->method->read(attempt, orec, addr, size, value);
}

static bool chunk_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                        uint64_t value) {
  struct speculator *self = chunk_speculator(attempt);
  if (!chunk_may_go_on(self, attempt)) return false;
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
  uint64_t most = self->seat.tx->sequel.calls.count ? done : self->grain * 4;
  if (most > CHUNK_MOST_ITERATIONS) most = CHUNK_MOST_ITERATIONS;
  self->grain = grain > most ? most : grain + !grain;
}

/* Runs iterations until the chunk ends or one defers a call. Returns how many, or 0 if one stopped,
 * or took a lock: that has to be the caller's. */
static uint64_t chunk_iterate(struct speculator *self) {
  const struct order_seat *seat = &self->seat;
  tram_tx *tx = seat->tx;
  bool finds_grain = !seat->order->plan.grain;
  nanos_t start = finds_grain ? clock_now() : 0;
  uint64_t position = seat->begin;
  do {
    if (!self->iterate(self, order_iteration(seat->order, position)) || !tx_is_running(tx) ||
        tx_owner(tx)->locks.count)
      return 0;
  } while (++position < seat->end && !tx->sequel.calls.count);
  if (finds_grain) chunk_adjust_grain(self, position - seat->begin, clock_now() - start);
  return position - seat->begin;
}

/* Whether the chunk may have met one of the caller's latches, which the plain loop would have found
 * its own. Other words can look like one, but that only costs time. */
static bool chunk_met_caller(const struct speculator *self) {
  const struct attempt *attempt = &self->seat.tx->attempt;
  for (size_t i = 0; self->seat.holder && i < attempt->reads.count; i++)
    if (latch_is_held_by(attempt->reads.items[i].value, self->seat.holder)) return true;
  return false;
}

/* A deferred call could wait for ever for what a later chunk has locked, or the caller holds. */
static bool chunk_may_commit(const struct speculator *self) {
  if (self->seat.tx->sequel.calls.count && (self->method->store || self->seat.holder)) return false;
  return !chunk_met_caller(self);
}

static int chunk_hardware_body(tram_tx *tx, void *arg) {
  struct speculator *self = arg;
  (void)tx;
  for (uint64_t position = self->seat.begin; position < self->seat.end; position++)
    if (!self->iterate(self, order_iteration(self->seat.order, position))) return 1;
  return 0;
}

/* A hardware transaction cannot wait for its turn, since passing that would abort it. So only a
 * chunk that has the turn runs in one; the others run in software, and commit in one. */
static bool chunk_run_in_hardware(struct speculator *self, struct watch_herald *herald) {
  tram_tx *tx = self->seat.tx;
  if (!self->method->uses_hardware || !self->seat.has_turn || tx != tx_of_thread) return false;
  nanos_t start = clock_now();
  if (!htm_run_body(&tx->attempt, chunk_hardware_body, tx, self, &herald->herald)) return false;
  tx_count(tx, TRAM_COMMITS);
  if (!self->seat.order->plan.grain)
    chunk_adjust_grain(self, self->seat.end - self->seat.begin, clock_now() - start);
  return true;
}

/* Returns how many iterations it committed. Either way it leaves the attempt to be ended. */
static uint64_t chunk_attempt(struct speculator *self, struct watch_herald *herald) {
  tram_tx *tx = self->seat.tx;
  self->accesses = 0;
  self->next_look = CHUNK_FIRST_LOOK;
  engine_attach(&tx->attempt, &self->leashed);
  if (self->oancea.ledger) oancea_begin(&self->oancea, self->seat.ticket);
  if (scope_open_outermost(tx, self->flags) != SCOPE_RUN) return 0;
  if (chunk_run_in_hardware(self, herald)) return self->seat.end - self->seat.begin;
  uint64_t done = chunk_iterate(self);
  bool commits = done && chunk_may_commit(self) && chunk_catch_up(self) &&
                 order_is_current(&self->seat) && tx_commit(tx, herald);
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
  struct order_seat *seat = &self->seat;
  bool shuts = order_take_turn(seat);
  if (shuts) order_shut(seat);
  if (!seat->order->plan.in_place) return shuts;
  order_await_retreat(seat);
  if (self->oancea.ledger) {
    oancea_undo(&self->oancea);
    chunk_abandon(seat->tx, usual);
  }
  order_retreat(seat);
  return shuts;
}

static bool chunk_run(struct speculator *self) {
  struct order_seat *seat = &self->seat;
  tram_tx *tx = seat->tx;
  const struct engine *usual = tx->attempt.engine;
  enum order_verdict verdict = seat->has_turn ? ORDER_IN_TURN : ORDER_GAINED;
  for (bool is_ahead = !seat->has_turn;; is_ahead = false) {
    struct watch_herald herald = WATCH_HERALD;
    uint64_t done = chunk_attempt(self, &herald);
    if (!done) {
      self->reruns += is_ahead;
      if (self->oancea.ledger) {
        contention_reset(&tx->contention, &tx->attempt);
        return chunk_drop(self, usual);
      }
      chunk_abandon(tx, usual);
      if (!is_ahead || !order_take_turn(seat)) return chunk_drop(self, usual);
      verdict = ORDER_RERUN;
      continue;
    }
    if (is_ahead) self->gained += done;
    seat->begin += done;
    engine_attach(&tx->attempt, usual);
    if (!tx->sequel.calls.count) {
      /* The turn goes first: waking a sleeper may test a predicate on what later chunks hold. */
      bool shuts = order_pass_turn(seat, verdict);
      scope_finish_commit(tx, herald.claimed);
      return shuts;
    }
    tx->privatizes |= self->privatizes;
    scope_finish_commit(tx, herald.claimed);
    int error = self->make_calls(self);
    if (error) {
      order_fail(seat, error);
      return false;
    }
    if (seat->begin == seat->end) return order_pass_turn(seat, verdict);
  }
}

bool chunk_run_all(struct speculator *self) {
  const struct order_plan *plan = &self->seat.order->plan;
  if (!self->grain) self->grain = plan->grain ? plan->grain : 1;
  self->leashed = *self->method;
  self->leashed.read = chunk_read;
  self->leashed.store = chunk_store;
  self->leashed.validate = chunk_validate;
  while (!tx_must_stop(self->seat.tx) && order_claim(&self->seat, self->grain))
    if (chunk_run(self)) return true;
  return false;
}
