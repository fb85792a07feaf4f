#include "predicate_watch.h"

#include "await.h"
#include "scope.h"

struct predicate_watch {
  /* The waiter has a reference, and so does whoever can claim the sleeper, or has claimed it. */
  struct shared shared;
  struct sleeper sleeper;
  /* Held for a test in C, by any thread, and to touch the waiter. Never while Lua runs. */
  pthread_mutex_t mutex;
  struct waiter *waiter; /* NULL once that has ended */
  uint64_t owner_id;     /* of the blocked transaction */
  bool is_foreign, uses_plain_memory, has_subscribed;
  struct watch_set watch_set;
  struct predicates predicates;
  struct disposals memory;
};

static void predicate_watch_destroy(struct shared *shared) {
  struct predicate_watch *watch = CONTAINER_OF(shared, struct predicate_watch, shared);
  pthread_mutex_destroy(&watch->mutex);
  free(watch);
}

static const struct shared_type predicate_watch_type = {.destroy = predicate_watch_destroy};

/* An awaited latch counts too: if it was taken and released, what the predicates read may have had
 * plain stores, which change no version. */
static bool predicate_watch_reads_stand(const struct attempt *attempt) {
  for (size_t i = 0; i < attempt->reads.count; i++) {
    const struct read_entry *read = &attempt->reads.items[i];
    bool counts = read->role == READ_TESTED || read->role == READ_AWAITED;
    if (counts && !orec_same_version(atomic_load(read->orec), read->version)) return false;
  }
  return true;
}

enum arming { ARMED, STALE, NO_MEMORY };

/* Puts the watch, which nobody can claim, to sleep on the attempt's READ_TESTED reads. A waker that
 * claims it meanwhile sees to the next test, so that counts as ARMED. */
static enum arming predicate_watch_arm(struct predicate_watch *watch, tram_tx *tx) {
  watch_set_end(&watch->watch_set, NULL);
  if (!predicate_watch_reads_stand(&tx->attempt)) return STALE;
  shared_retain(&watch->shared);
  atomic_store(&watch->sleeper.claimed, false);
  bool is_watching = watch_set_begin(&watch->watch_set, &watch->sleeper, tx, ROLES_THAT_TEST, NULL);
  if ((is_watching && predicate_watch_reads_stand(&tx->attempt)) || !sleeper_claim(&watch->sleeper))
    return ARMED;
  shared_release(watch);
  return is_watching ? STALE : NO_MEMORY;
}

struct predicate_trial {
  const struct predicate *predicate;
  const struct wait_hooks *hooks;
};

static bool predicate_watch_evaluate(tram_tx *tx, void *context) {
  const struct predicate_trial *trial = context;
  const struct predicate *predicate = trial->predicate;
  if (predicate->test) return predicate->test(tx, predicate->arg);
  return !trial->hooks || trial->hooks->test(trial->hooks, tx, predicate->arg);
}

/* The engine, for a test that must see nothing of the holder of a latch to which the body had
 * subscribed. The commit that takes the latch claims the waiter before it writes anything, so each
 * read looks at that afterwards. */
struct subscribed_engine {
  struct engine engine;
  const struct engine *usual;
  const struct sleeper *sleeper;
};

static bool predicate_watch_read(struct attempt *attempt, orec_t *orec, const void *addr,
                                 unsigned size, uint64_t *value) {
  const struct subscribed_engine *self =
      CONTAINER_OF(attempt->engine, struct subscribed_engine, engine);
  return self->usual->read(attempt, orec, addr, size, value) &&
         (!atomic_load(&self->sleeper->claimed) || attempt_stop(attempt, ATTEMPT_CONFLICT));
}

/* Whether the wait should end. If a predicate fails, the body's rerun will meet that and report it.
 */
static bool predicate_watch_holds(struct predicate_watch *watch, tram_tx *tx,
                                  const struct wait_hooks *hooks) {
  struct scope scope;
  unsigned flags =
      SCOPE_READ_ONLY | SCOPE_NO_PRIVATIZE | (watch->uses_plain_memory ? SCOPE_PLAIN : 0);
  struct subscribed_engine subscribed = {*tx->attempt.engine, tx->attempt.engine,
                                         &watch->waiter->sleeper};
  if (watch->has_subscribed) subscribed.engine.read = predicate_watch_read;
  subscribed.engine.has_short_cuts =
      false; /* it relies on the body's reads, which are not in its log */
  tx->attempt.engine = &subscribed.engine;
  int status = scope_open(tx, &scope, flags);
  enum verdict verdict = VERDICT_FALSE;
  while (status == SCOPE_RUN) {
    if (watch->has_subscribed) attempt_read_through_engine(&tx->attempt);
    /* The waiter may have been claimed by the taker of a latch, who goes on to write plainly. One
     * who claims it after this look waits for the test to end. */
    verdict = atomic_load(&watch->waiter->sleeper.claimed) ? VERDICT_STOPPED : VERDICT_FALSE;
    for (size_t i = 0; i < watch->predicates.list.count && verdict == VERDICT_FALSE; i++)
      verdict = await_evaluate(tx, predicate_watch_evaluate,
                               &(struct predicate_trial){&watch->predicates.list.items[i], hooks});
    if (verdict == VERDICT_FALSE) {
      tx_set_read_role(tx, 0, READ_TESTED);
      enum arming arming = tx_learn_versions(tx) ? predicate_watch_arm(watch, tx) : STALE;
      if (arming == STALE) attempt_stop(&tx->attempt, ATTEMPT_CONFLICT);
      if (arming == NO_MEMORY) tx_fail(tx, TRAM_ENOMEM);
    }
    status = scope_close(tx, &scope, false);
  }
  tx->attempt.engine = subscribed.usual;
  return status != 0 || verdict != VERDICT_FALSE;
}

void predicate_watch_test(struct predicate_watch *watch, tram_tx *tx,
                          const struct wait_hooks *hooks) {
  /* A predicate's own calls must find this descriptor, even if it is an autonomous one. */
  tram_tx *previous = tx_of_thread;
  if (tx) tx_of_thread = tx;
  if (!watch->is_foreign) pthread_mutex_lock(&watch->mutex);
  struct waiter *waiter = watch->waiter;
  if (waiter && (!tx || predicate_watch_holds(watch, tx, hooks)) && sleeper_claim(&waiter->sleeper))
    waiter->sleeper.wake(&waiter->sleeper, tx);
  if (!watch->is_foreign) pthread_mutex_unlock(&watch->mutex);
  tx_of_thread = previous;
}

static void predicate_watch_wake(struct sleeper *sleeper, tram_tx *waker) {
  struct predicate_watch *watch = CONTAINER_OF(sleeper, struct predicate_watch, sleeper);
  if (watch->is_foreign) {
    pthread_mutex_lock(&watch->mutex);
    if (watch->waiter) watch->waiter->notify(watch->waiter, PARKER_RETEST);
    pthread_mutex_unlock(&watch->mutex);
  } else {
    /* A predicate must find the sleeper's latches its own, and not the waker's. */
    struct owner stand_in = {.id = watch->owner_id}, *running = tx_owner(waker);
    waker->thread->acting.owner = &stand_in;
    /* The waker's own descriptor still has its post-commit work. */
    predicate_watch_test(watch, tx_autonomous(waker), NULL);
    waker->thread->acting.owner = running;
  }
  shared_release(watch);
}

struct predicate_watch *predicate_watch_new(tram_tx *tx, struct waiter *waiter, bool *stale) {
  struct predicate_watch *watch = malloc(sizeof *watch);
  if (!watch) return NULL;
  *watch = (struct predicate_watch){.sleeper = {.claimed = true, .wake = predicate_watch_wake},
                                    .waiter = waiter,
                                    .owner_id = tx_owner(tx)->id,
                                    .uses_plain_memory = tx->inside[MEMORY_PLAIN],
                                    .has_subscribed =
                                        watch_set_count_reads(&tx->attempt, 1 << READ_AWAITED),
                                    .predicates = tx->wake_on.predicates,
                                    .memory = disposals_take(&tx->disposals)};
  tx->wake_on.predicates = (struct predicates){0};
  shared_init(&watch->shared, &predicate_watch_type, sizeof *watch);
  pthread_mutex_init(&watch->mutex, NULL);
  for (size_t i = 0; i < watch->predicates.list.count; i++)
    if (!watch->predicates.list.items[i].test) watch->is_foreign = true;
  pthread_mutex_lock(&watch->mutex);
  *stale = predicate_watch_arm(watch, tx) != ARMED;
  pthread_mutex_unlock(&watch->mutex);
  return watch;
}

void predicate_watch_end(struct predicate_watch *watch) {
  pthread_mutex_lock(&watch->mutex);
  watch->waiter = NULL;
  pthread_mutex_unlock(&watch->mutex);
  bool was_armed = sleeper_claim(&watch->sleeper);
  watch_set_end(&watch->watch_set, NULL);
  ARRAY_FREE(watch->predicates.list);
  disposals_run(&watch->memory, NULL);
  ARRAY_FREE(watch->memory.list);
  if (was_armed) shared_release(watch);
  shared_release(watch);
}
