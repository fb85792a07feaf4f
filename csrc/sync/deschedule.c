#include "deschedule.h"

#include "../tx/lifecycle.h"
#include "gate.h"
#include "spin.h"

struct registration {
  struct watcher watcher;
  struct gate gate; /* if the watcher takes turns; it holds a reference to the object */
};

/* One sleep of one thread. */
struct nap {
  struct sleeper sleeper;
  struct parker *parker;
  ARRAY(struct registration) registered;
};

static void nap_wake(struct sleeper *sleeper) {
  parker_signal(CONTAINER_OF(sleeper, struct nap, sleeper)->parker, PARKER_WOKEN);
}

static size_t deschedule_watched_reads(const struct attempt *attempt) {
  size_t count = 0;
  for (size_t i = 0; i < attempt->reads.count; i++)
    count += attempt->reads.items[i].role == READ_WATCHED;
  return count;
}

/* Whether a read has a new value, so that the attempt is worth running again.
 *
 * Commits have not been waiting for this attempt, so an address is safe to load only while all the
 * reads before it hold together: those are what led the body there. Equal versions show that. Once
 * a silent store has changed a version, only a registered sleeper that is still unclaimed does;
 * without one, the answer is false and the caller must register and ask again.
 *
 * A value that has come back may have hidden the later reads for a while, as private memory, where
 * plain stores change no version. So from there on, values are compared whatever their versions. */
static bool deschedule_sees_change(tram_tx *tx, struct sleeper *registered) {
  bool changed = false, path_is_unknown = false, path_was_written = false;
  tx_resume_reading(tx);
  for (size_t i = 0; i < tx->attempt.reads.count && !changed; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    bool compare_anyway = path_was_written && !path_is_unknown && read->role != READ_IGNORED;
    if (orec_same_version(atomic_load(read->orec), read->version) && !compare_anyway) continue;
    if (read->role == READ_IGNORED) {
      path_is_unknown = tx->inside[ROSTER_PLAIN];
      continue;
    }
    uint64_t version;
    changed = path_is_unknown || (registered && atomic_load(&registered->claimed)) ||
              orec_read(read->orec, read->addr, read->size, &version) != read->value;
    if (!registered) break;
    path_was_written = true;
  }
  if (!changed) tx_pause_reading(tx);
  return changed;
}

static bool nap_watch(struct nap *nap, orec_t *orec, const void *addr, unsigned size,
                      struct gate gate) {
  struct registration *registration = &nap->registered.items[nap->registered.count];
  registration->gate = gate;
  registration->watcher = (struct watcher){.sleeper = &nap->sleeper,
                                           .orec = orec,
                                           .granule = granule_of(addr),
                                           .mask = granule_mask(addr, size),
                                           .takes_turns = gate.object != NULL};
  if (!watch_add(&registration->watcher)) return false;
  if (gate.object) shared_retain(gate.object);
  nap->registered.count++;
  return true;
}

static bool nap_register(struct nap *nap, tram_tx *tx, size_t watched_reads) {
  if (!ARRAY_RESERVE(nap->registered, watched_reads + tx->wakers.gates.count)) return false;
  for (size_t i = 0; i < tx->attempt.reads.count; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    if (read->role == READ_WATCHED &&
        !nap_watch(nap, read->orec, read->addr, read->size, (struct gate){0}))
      return false;
  }
  for (size_t i = 0; i < tx->wakers.gates.count; i++) {
    struct gate gate = tx->wakers.gates.items[i];
    struct cell *cell = gate_cell(&gate);
    if (!nap_watch(nap, &cell->orec, &cell->value, GRANULE, gate)) return false;
  }
  return true;
}

/* Returns whether a commit ended the nap. If that gave it a turn, the transaction now holds it. */
static bool nap_end(struct nap *nap, tram_tx *tx) {
  bool woken = !sleeper_claim(&nap->sleeper);
  if (woken) {
    parker_wait(nap->parker, PARKER_WOKEN, NEVER);
    parker_clear(nap->parker, PARKER_WOKEN);
  }
  for (size_t i = 0; i < nap->registered.count; i++) {
    struct registration *registration = &nap->registered.items[i];
    if (watch_remove(&registration->watcher))
      tx->wakers.turn = registration->gate;
    else if (registration->gate.object)
      shared_release(registration->gate.object);
  }
  ARRAY_FREE(nap->registered);
  return woken;
}

static int deschedule_nap(tram_tx *tx, size_t watched_reads) {
  struct nap nap = {.sleeper.wake = nap_wake, .parker = &tx->home->parker};
  nanos_t deadline = tx->wakers.has_deadline ? tx->wakers.deadline : NEVER;
  bool registered = nap_register(&nap, tx, watched_reads);
  bool sleeps = registered && !deschedule_sees_change(tx, &nap.sleeper);
  tx_end(tx, false);
  wakers_pass_turn(&tx->wakers);
  if (sleeps) {
    if (tx->limbo.weight >= LIMBO_WORTH_FLUSHING) limbo_flush(&tx->limbo);
    tx_count(tx, TRAM_SLEEPS);
    parker_wait(&tx->home->parker, PARKER_WOKEN | PARKER_INTERRUPTED, deadline);
  }
  if (nap_end(&nap, tx) && sleeps) tx_count(tx, TRAM_WAKEUPS);
  return registered ? 0 : TRAM_ENOMEM;
}

static bool deschedule_is_interrupted(tram_tx *tx) {
  return parker_signals(&tx->home->parker) & PARKER_INTERRUPTED;
}

NOINLINE int deschedule(tram_tx *tx) {
  size_t watched_reads = deschedule_watched_reads(&tx->attempt);
  int result = 0;
  if (deschedule_is_interrupted(tx)) {
    result = TRAM_ECANCELLED;
  } else if (!watched_reads && !tx->wakers.gates.count && !tx->wakers.has_deadline) {
    result = TRAM_ENOWAKE;
  } else {
    tx_pause_reading(tx);
    /* The holder of a turn does not spin: others may be waiting for it to pass that on. */
    if (tx->wakers.turn.object || !spin_for_commit(tx) || !deschedule_sees_change(tx, NULL)) {
      result = deschedule_nap(tx, watched_reads);
      return deschedule_is_interrupted(tx) ? TRAM_ECANCELLED : result;
    }
  }
  tx_end(tx, false);
  return result;
}
