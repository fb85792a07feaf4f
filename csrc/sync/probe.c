#include "probe.h"

#include "await.h"
#include "scope.h"

struct probe {
  /* The nap has a reference, and so does whoever can claim the sleeper, or has claimed it. */
  struct shared shared;
  struct sleeper sleeper;
  /* Held for a test in C, by any thread, and to touch the nap. Never while Lua runs. */
  pthread_mutex_t mutex;
  struct nap *nap;   /* NULL once that has ended */
  uint64_t owner_id; /* of the blocked transaction */
  bool needs_binding, uses_plain_memory;
  struct enrolment enrolment;
  struct predicates predicates;
  struct disposals memory;
};

static void probe_destroy(struct shared *shared) {
  struct probe *probe = CONTAINER_OF(shared, struct probe, shared);
  pthread_mutex_destroy(&probe->mutex);
  free(probe);
}

static const struct shared_type probe_type = {.destroy = probe_destroy};

/* An awaited latch counts too: if it was taken and released, what the predicates read may have had
 * plain stores, which change no version. */
static bool probe_reads_stand(const struct attempt *attempt) {
  for (size_t i = 0; i < attempt->reads.count; i++) {
    const struct read_entry *read = &attempt->reads.items[i];
    bool counts = read->role == READ_TESTED || read->role == READ_AWAITED;
    if (counts && !orec_same_version(atomic_load(read->orec), read->version)) return false;
  }
  return true;
}

enum arming { ARMED, STALE, NO_MEMORY };

/* Puts the probe, which nobody can claim, to sleep on the attempt's READ_TESTED reads. A waker that
 * claims it meanwhile sees to the next test, so that counts as ARMED. */
static enum arming probe_arm(struct probe *probe, tram_tx *tx) {
  enrolment_end(&probe->enrolment, NULL);
  if (!probe_reads_stand(&tx->attempt)) return STALE;
  shared_retain(&probe->shared);
  atomic_store(&probe->sleeper.claimed, false);
  bool enrolled = enrolment_begin(&probe->enrolment, &probe->sleeper, tx, ROLES_THAT_TEST, NULL);
  if ((enrolled && probe_reads_stand(&tx->attempt)) || !sleeper_claim(&probe->sleeper))
    return ARMED;
  shared_release(probe);
  return enrolled ? STALE : NO_MEMORY;
}

struct probe_trial {
  const struct predicate *predicate;
  const struct host *host;
};

static bool probe_evaluate(tram_tx *tx, void *context) {
  const struct probe_trial *trial = context;
  const struct predicate *predicate = trial->predicate;
  if (predicate->test) return predicate->test(tx, predicate->arg);
  return !trial->host || trial->host->test(trial->host, tx, predicate->arg);
}

/* Whether the nap should end. If a predicate fails, the body's rerun will meet that and report it.
 */
static bool probe_finds_cause(struct probe *probe, tram_tx *tx, const struct host *host) {
  struct scope scope;
  unsigned flags =
      SCOPE_READ_ONLY | SCOPE_NO_PRIVATIZE | (probe->uses_plain_memory ? SCOPE_PLAIN : 0);
  int status = scope_open(tx, &scope, flags);
  enum verdict verdict = VERDICT_FALSE;
  while (status == SCOPE_RUN) {
    /* The nap may have been claimed by the taker of a latch, who goes on to write plainly. One who
     * claims it after this look waits for the test to end. */
    verdict = atomic_load(&probe->nap->sleeper.claimed) ? VERDICT_STOPPED : VERDICT_FALSE;
    for (size_t i = 0; i < probe->predicates.list.count && verdict == VERDICT_FALSE; i++)
      verdict = await_evaluate(tx, probe_evaluate,
                               &(struct probe_trial){&probe->predicates.list.items[i], host});
    if (verdict == VERDICT_FALSE) {
      tx_set_read_role(tx, 0, READ_TESTED);
      enum arming arming = tx_learn_versions(tx) ? probe_arm(probe, tx) : STALE;
      if (arming == STALE) attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
      if (arming == NO_MEMORY) tx_fail(tx, TRAM_ENOMEM);
    }
    status = scope_close(tx, &scope, false);
  }
  return status != 0 || verdict != VERDICT_FALSE;
}

void probe_test(struct probe *probe, tram_tx *tx, const struct host *host) {
  /* A predicate's own calls must find this descriptor, even if it is an aside. */
  tram_tx *previous = tx_of_thread;
  if (tx) tx_of_thread = tx;
  if (!probe->needs_binding) pthread_mutex_lock(&probe->mutex);
  struct nap *nap = probe->nap;
  if (nap && (!tx || probe_finds_cause(probe, tx, host)) && sleeper_claim(&nap->sleeper))
    nap->sleeper.wake(&nap->sleeper, tx);
  if (!probe->needs_binding) pthread_mutex_unlock(&probe->mutex);
  tx_of_thread = previous;
}

static void probe_wake(struct sleeper *sleeper, tram_tx *waker) {
  struct probe *probe = CONTAINER_OF(sleeper, struct probe, sleeper);
  if (probe->needs_binding) {
    pthread_mutex_lock(&probe->mutex);
    if (probe->nap) probe->nap->rouse(probe->nap, PARKER_POKED);
    pthread_mutex_unlock(&probe->mutex);
  } else {
    /* A predicate must find the sleeper's latches its own, and not the waker's. */
    struct owner stand_in = {.id = probe->owner_id}, *running = tx_owner(waker);
    waker->home->running = &stand_in;
    /* The waker's own descriptor still has its sequel. */
    probe_test(probe, tx_aside(waker), NULL);
    waker->home->running = running;
  }
  shared_release(probe);
}

struct probe *probe_new(tram_tx *tx, struct nap *nap, bool *stale) {
  struct probe *probe = malloc(sizeof *probe);
  if (!probe) return NULL;
  *probe = (struct probe){.sleeper = {.claimed = true, .wake = probe_wake},
                          .nap = nap,
                          .owner_id = tx_owner(tx)->id,
                          .uses_plain_memory = tx->inside[ROSTER_PLAIN],
                          .predicates = tx->wakers.predicates,
                          .memory = disposals_take(&tx->disposals)};
  tx->wakers.predicates = (struct predicates){0};
  shared_init(&probe->shared, &probe_type, sizeof *probe);
  pthread_mutex_init(&probe->mutex, NULL);
  for (size_t i = 0; i < probe->predicates.list.count; i++)
    if (!probe->predicates.list.items[i].test) probe->needs_binding = true;
  pthread_mutex_lock(&probe->mutex);
  *stale = probe_arm(probe, tx) != ARMED;
  pthread_mutex_unlock(&probe->mutex);
  return probe;
}

void probe_end(struct probe *probe) {
  pthread_mutex_lock(&probe->mutex);
  probe->nap = NULL;
  pthread_mutex_unlock(&probe->mutex);
  bool was_armed = sleeper_claim(&probe->sleeper);
  enrolment_end(&probe->enrolment, NULL);
  ARRAY_FREE(probe->predicates.list);
  disposals_run(&probe->memory, NULL);
  ARRAY_FREE(probe->memory.list);
  if (was_armed) shared_release(probe);
  shared_release(probe);
}
