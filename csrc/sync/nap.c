#include "nap.h"

#include "../os/sigint.h"
#include "await.h"
#include "probe.h"
#include "scope.h"
#include "spin.h"

static void nap_rouse_thread(struct nap *nap, uint32_t signal) {
  parker_signal(&nap->parker, signal);
}

struct nap nap_for_thread(void) {
  static const char threads;
  return (struct nap){.rouse = nap_rouse_thread, .line = &threads};
}

static void nap_wake(struct sleeper *sleeper, tram_tx *waker) {
  (void)waker;
  struct nap *nap = CONTAINER_OF(sleeper, struct nap, sleeper);
  nap->rouse(nap, PARKER_WOKEN);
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
static bool nap_sees_change(tram_tx *tx, struct sleeper *registered) {
  bool changed = false, path_is_unknown = false, path_was_written = false;
  tx_resume_reading(tx);
  for (size_t i = 0; i < tx->attempt.reads.count && !changed; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    bool cannot_wake = read->role == READ_IGNORED || read->role == READ_TESTED;
    bool compare_anyway = path_was_written && !path_is_unknown && !cannot_wake;
    if (orec_same_version(atomic_load(read->orec), read->version) && !compare_anyway) continue;
    if (cannot_wake) {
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

bool nap_is_needless(tram_tx *tx) {
  /* The holder of a turn does not spin: others may be waiting for it to pass that on. */
  return !tx->wakers.turn.type && !chaos_skips_spin(tx) && spin_for_commit(tx) &&
         nap_sees_change(tx, NULL);
}

static bool nap_can_end(const tram_tx *tx) {
  return tx->wakers.gates.count || tx->wakers.has_deadline ||
         enrolment_count_reads(&tx->attempt, ROLES_THAT_WAKE | ROLES_THAT_TEST);
}

int nap_begin(struct nap *nap, tram_tx *tx, int error) {
  nap->sleeper.wake = nap_wake;
  tx_count_waiter(tx, 1);
  nap->deadline = tx->wakers.has_deadline ? tx->wakers.deadline : NEVER;
  if (!nap_can_end(tx)) error = TRAM_ENOWAKE;
  chaos_dawdle(tx);
  if (!error && !enrolment_begin(&nap->enrolment, &nap->sleeper, tx, ROLES_THAT_WAKE, nap->line))
    error = TRAM_ENOMEM;
  chaos_dawdle(tx);
  nap->sleeps = !error && !nap_sees_change(tx, &nap->sleeper);
  bool stale = false;
  if (nap->sleeps && tx->wakers.predicates.list.count && !(nap->probe = probe_new(tx, nap, &stale)))
    error = TRAM_ENOMEM;
  if (nap->sleeps) census_add(&nap->listing, tx, nap->deadline);
  nap->is_idle = !tx->attempt.reads.count;
  tx_end(tx, false);
  if (tx->wakers.timers.list.count) {
    nap->timers = tx->wakers.timers;
    tx->wakers.timers = (struct timers){0};
  }
  tx->privatizes = false; /* it is not over yet */
  scope_finish(tx, NULL);

  if (stale) nap->rouse(nap, PARKER_POKED);
  return error;
}

bool nap_is_over(struct nap *nap, tram_tx *tx, const struct host *host) {
  if (!nap->sleeps) return true;
  if (parker_signals(&nap->parker) & PARKER_POKED) {
    parker_clear(&nap->parker, PARKER_POKED);
    probe_test(nap->probe, tx, host);
  }
  if (atomic_load(&nap->sleeper.claimed) ||
      (nap->deadline != NEVER && clock_now() >= nap->deadline))
    return true;
  if (!nap->counted) tx_count(tx, TRAM_SLEEPS);
  nap->counted = true;
  return false;
}

static enum sleep_kind nap_sleep_kind(const struct nap *nap, const struct host *host) {
  if (nap->deadline != NEVER) return SLEEP_TIMED;
  if (!host || !host->report_deadlock) return SLEEP_ENDLESS;
  return nap->is_idle ? SLEEP_TIMED : SLEEP_OF_SCRIPT;
}

/* For a host that heeds signals. Returns whether it has caught one. */
static bool nap_park_until_signal(struct nap *nap, tram_tx *tx, const struct host *host) {
  sigint_watch(&nap->parker);
  bool caught = host->has_caught_signal(host);
  if (!caught)
    tx_park(tx, &nap->parker, PARKER_WOKEN | PARKER_POKED | PARKER_SIGINT,
            deadline_for_signals(nap->deadline), nap_sleep_kind(nap, host));
  sigint_unwatch(&nap->parker);
  /* A signal may come with the end of the last other thread, and then it is no deadlock. */
  return caught ||
         ((parker_signals(&nap->parker) & PARKER_DEADLOCKED) && host->has_caught_signal(host));
}

int nap_park(struct nap *nap, tram_tx *tx, const struct host *host) {
  while (!tx_must_stop(tx)) {
    if (nap_is_over(nap, tx, host)) return tx_must_stop(tx) ? TRAM_ECANCELLED : 0;
    reclaim_before_sleep(tx);
    if (!host || !host->has_caught_signal)
      tx_park(tx, &nap->parker, PARKER_WOKEN | PARKER_POKED, nap->deadline,
              nap_sleep_kind(nap, host));
    else if (nap_park_until_signal(nap, tx, host))
      return NAP_SIGNALLED;
    if (host && (parker_signals(&nap->parker) & PARKER_DEADLOCKED))
      return host->report_deadlock(host);
  }
  return TRAM_ECANCELLED;
}

void nap_end(struct nap *nap, tram_tx *tx) {
  census_remove(&nap->listing);
  chaos_dawdle(tx);
  if (nap->probe) probe_end(nap->probe);
  if (!sleeper_claim(&nap->sleeper)) {
    while (!(parker_signals(&nap->parker) & PARKER_WOKEN))
      parker_wait(&nap->parker, PARKER_WOKEN, NEVER);

    if (nap->counted) tx_count(tx, TRAM_WAKEUPS);
  }
  enrolment_end(&nap->enrolment, &tx->wakers.turn);
  tx_count_waiter(tx, -1);
  tx->untidy = true;
  if (nap->timers.list.count) {
    ARRAY_FREE(tx->wakers.timers.list);
    tx->wakers.timers = nap->timers;
  }
}
