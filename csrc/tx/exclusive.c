#include "exclusive.h"

#include "undo_actions.h"

INTERNAL_DEFINE struct exclusive exclusive;

static _Atomic uint32_t exclusive_waiters;
static struct cell exclusive_commits;

/* The holder's engine, and its copy with the two changes below. */
static const struct engine *exclusive_usual;
static struct engine exclusive_engine;

static bool exclusive_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                            uint64_t value) {
  (void)orec;
  struct undo_action restore = {NULL, addr, memory_load(addr, size), size, true};
  if (!tx_add_undo_action(CONTAINER_OF(attempt, tram_tx, attempt), restore)) return false;
  memory_store(addr, size, value);
  return true;
}

static bool exclusive_commit(struct attempt *attempt, struct commit_listener *listener) {
  struct cell *cell = &exclusive_commits;
  return lazy_write(attempt, &cell->orec, &cell->value, GRANULE, exclusive_count() + 1) &&
         (exclusive_usual->commit ? exclusive_usual->commit(attempt, listener)
                                  : lazy_commit(attempt, listener));
}

COLD void exclusive_take(tram_tx *tx) {
  if (!tx->attempt.reserved) contention_reserve(&tx->contention, &tx->attempt);
  /* Those whom the last holder kept out go first. */
  for (unsigned steps = 0; atomic_load(&exclusive_waiters);) cpu_wait_step(&steps);
  atomic_store(&exclusive.is_held, true);
  activity_drain(&tx->activity[MEMORY_PLAIN]);
  exclusive_usual = tx->attempt.engine;
  exclusive_engine = *exclusive_usual;
  exclusive_engine.store = exclusive_store;
  exclusive_engine.commit = exclusive_commit;
  engine_attach(&tx->attempt, &exclusive_engine);
  tx->is_exclusive = tx->wants_exclusive = tx->needs_cleanup = tx->attempt.writes_in_place = true;
}

COLD void exclusive_release(tram_tx *tx) {
  engine_attach(&tx->attempt, exclusive_usual);
  tx->attempt.writes_in_place = tx->attempt.has_own_stores;
  tx->is_exclusive = false;
  atomic_store(&exclusive.is_held, false);
  if (atomic_load(&exclusive_waiters)) futex_wake(&exclusive.is_held);
}

COLD void exclusive_outwait(tram_tx *tx) {
  if (tx->attempt.reserved) return; /* it is the holder */
  if (tx->attempt.engine->must_not_wait) {
    attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
    return;
  }
  atomic_fetch_add(&exclusive_waiters, 1);
  do {
    activity_stop_reading(&tx->activity[MEMORY_PLAIN], true);
    futex_wait(&exclusive.is_held, true, NEVER);
    activity_start_reading(&tx->activity[MEMORY_PLAIN]);
  } while (atomic_load(&exclusive.is_held));
  atomic_fetch_sub(&exclusive_waiters, 1);
}

uint64_t exclusive_count(void) { return cell_committed(&exclusive_commits); }

/* An attempt that nothing else could wake must still be told so. */
static bool exclusive_could_wake(const tram_tx *tx) {
  for (size_t i = tx->attempt.reads.count; i--;) {
    enum read_role role = tx->attempt.reads.items[i].role;
    if (role == READ_AWAITED || role == READ_TESTED) return true;
    if (role == READ_WATCHED && (!tx->wake_on.selective || i < tx->wake_on.kept_reads)) return true;
  }
  return false;
}

bool exclusive_watch(tram_tx *tx) {
  if (tx->is_exclusive) exclusive_release(tx);
  tx->wants_exclusive = false;
  if (!atomic_load(&exclusive.is_possible) || !tx->inside[MEMORY_PLAIN] ||
      !exclusive_could_wake(tx))
    return true;
  size_t mark = tx_read_mark(tx);
  if (!tx_read(tx, &exclusive_commits, &(uint64_t){0})) return false;
  tx_set_read_role(tx, mark, READ_AWAITED);
  return true;
}

bool exclusive_has_intervened(const struct attempt *attempt) {
  if (!attempt->reads.count) return false;
  const struct read_entry *last = &attempt->reads.items[attempt->reads.count - 1];
  return last->orec == &exclusive_commits.orec &&
         !orec_same_version(atomic_load(last->orec), last->version);
}
