#include "waiter.h"

#include "await.h"
#include "predicate_watch.h"
#include "scope.h"
#include "spin.h"

static void waiter_notify_thread(struct waiter *waiter, uint32_t signal) {
  parker_signal(&waiter->parker, signal);
}

struct waiter waiter_for_thread(void) {
  static const char threads;
  return (struct waiter){.notify = waiter_notify_thread, .line = &threads};
}

static void waiter_wake(struct sleeper *sleeper, tram_tx *waker) {
  (void)waker;
  struct waiter *waiter = CONTAINER_OF(sleeper, struct waiter, sleeper);
  waiter->notify(waiter, PARKER_WOKEN);
}

/* Whether a read has a new value, or a sorted gate is open, so that the attempt is worth running
 * again.
 *
 * Commits have not been waiting for this attempt, so an address is safe to load only while all the
 * reads before it hold together: those are what led the body there. Equal versions show that. Once
 * a silent store has changed a version, only a registered sleeper that is still unclaimed does;
 * without one, the answer is false and the caller must register and ask again.
 *
 * A value that has come back may have hidden the later reads for a while, as private memory, where
 * plain stores change no version. So from there on, values are compared whatever their versions. */
static bool waiter_sees_change(tram_tx *tx, struct sleeper *registered) {
  tx_resume_reading(tx);
  if (exclusive_has_intervened(&tx->attempt)) return true;
  bool changed = false, path_is_unknown = false, path_was_written = false;
  for (size_t i = 0; i < tx->attempt.reads.count && !changed; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    bool cannot_wake = read->role == READ_IGNORED || read->role == READ_TESTED;
    bool compare_anyway = path_was_written && !path_is_unknown && !cannot_wake;
    if (orec_same_version(atomic_load(read->orec), read->version) && !compare_anyway) continue;
    if (cannot_wake) {
      path_is_unknown = tx->inside[MEMORY_PLAIN];
      continue;
    }
    /* Its holder may have come and gone, and changed reads that are not compared. */
    if (read->is_subscription && read->role == READ_AWAITED) return true;
    uint64_t version;
    changed = path_is_unknown || (registered && atomic_load(&registered->claimed)) ||
              orec_read(read->orec, read->addr, read->size, &version) != read->value;
    if (!registered) break;
    path_was_written = true;
  }
  for (size_t i = 0; i < tx->wake_on.gates.count && !changed; i++) {
    const struct gate *gate = &tx->wake_on.gates.items[i];
    changed = gate->type->locate && gate->type->is_open(gate->object);
  }
  if (!changed) tx_pause_reading(tx);
  return changed;
}

bool waiter_is_needless(tram_tx *tx) {
  /* The holder of a turn does not spin: others may be waiting for it to pass that on. */
  return !tx->wake_on.turn.type && !chaos_skips_spin(tx) && spin_for_commit(tx) &&
         waiter_sees_change(tx, NULL);
}

static bool waiter_can_end(const tram_tx *tx) {
  return tx->wake_on.gates.count || tx->wake_on.has_deadline ||
         watch_set_count_reads(&tx->attempt, ROLES_THAT_WAKE | ROLES_THAT_TEST);
}

int waiter_begin(struct waiter *waiter, tram_tx *tx, int error) {
  waiter->sleeper.wake = waiter_wake;
  tx_count_waiter(tx, 1);
  waiter->deadline = tx->wake_on.has_deadline ? tx->wake_on.deadline : NEVER;
  if (!waiter_can_end(tx)) error = TRAM_ENOWAKE;
  chaos_maybe_delay(tx);
  if (!error &&
      !watch_set_begin(&waiter->watch_set, &waiter->sleeper, tx, ROLES_THAT_WAKE, waiter->line))
    error = TRAM_ENOMEM;
  chaos_maybe_delay(tx);
  waiter->sleeps = !error && !waiter_sees_change(tx, &waiter->sleeper);
  bool stale = false;
  if (waiter->sleeps && tx->wake_on.predicates.list.count &&
      !(waiter->watch = predicate_watch_new(tx, waiter, &stale)))
    error = TRAM_ENOMEM;
  if (waiter->sleeps) wait_list_add(&waiter->record, tx, waiter->deadline);
  waiter->is_idle = !tx->attempt.reads.count;
  tx_end(tx, false);
  if (tx->wake_on.timers.list.count) {
    waiter->timers = tx->wake_on.timers;
    tx->wake_on.timers = (struct timers){0};
  }
  tx->privatizes = false; /* it is not over yet */
  scope_finish(tx, NULL);

  if (stale) waiter->notify(waiter, PARKER_RETEST);
  return error;
}

const struct gate *waiter_sole_gate(const tram_tx *tx) {
  const struct wake_conditions *wake_on = &tx->wake_on;
  if (wake_on->gates.count != 1 || wake_on->has_deadline || wake_on->timers.list.count ||
      tx->attempt.engine->count_waiters)
    return NULL;
  const struct gate *gate = wake_on->gates.items;
  bool is_sole = gate->object && gate->type->is_open && !gate->type->locate &&
                 !(atomic_load_explicit(gate->orec, memory_order_relaxed) & OREC_WATCHED) &&
                 !watch_set_count_reads(&tx->attempt, ROLES_THAT_WAKE | ROLES_THAT_TEST);
  return is_sole ? gate : NULL;
}

int waiter_begin_at(struct waiter *waiter, const tram_tx *tx, struct gate gate) {
  waiter->sleeper.wake = waiter_wake;
  waiter->deadline = NEVER;
  if (!watch_set_begin_at(&waiter->watch_set, &waiter->sleeper, gate, waiter->line))
    return TRAM_ENOMEM;
  waiter->sleeps = !gate.type->is_open(gate.object);
  if (waiter->sleeps) wait_list_add_on(&waiter->record, tx, gate.object);
  return 0;
}

bool waiter_is_over(struct waiter *waiter, tram_tx *tx, const struct wait_hooks *hooks) {
  if (!waiter->sleeps) return true;
  if (parker_signals(&waiter->parker) & PARKER_RETEST) {
    parker_clear(&waiter->parker, PARKER_RETEST);
    predicate_watch_test(waiter->watch, tx, hooks);
  }
  if (atomic_load(&waiter->sleeper.claimed) ||
      (waiter->deadline != NEVER && clock_now() >= waiter->deadline))
    return true;
  waiter_count_sleep(waiter, tx);
  return false;
}

static enum sleep_kind waiter_sleep_kind(const struct waiter *waiter) {
  return waiter->deadline != NEVER ? SLEEP_TIMED : waiter->is_idle ? SLEEP_IDLE : SLEEP_ENDLESS;
}

int waiter_park(struct waiter *waiter, tram_tx *tx, const struct wait_hooks *hooks) {
  while (!tx_must_stop(tx)) {
    if (waiter_is_over(waiter, tx, hooks)) return tx_must_stop(tx) ? TRAM_ECANCELLED : 0;
    int status =
        sleep_once(tx, true, &waiter->parker, waiter->deadline, waiter_sleep_kind(waiter), hooks);
    if (status) return status;
  }
  return TRAM_ECANCELLED;
}

void waiter_end(struct waiter *waiter, tram_tx *tx) {
  wait_list_remove(&waiter->record);
  chaos_maybe_delay(tx);
  if (waiter->watch) predicate_watch_end(waiter->watch);
  if (!sleeper_claim(&waiter->sleeper)) {
    while (!(parker_signals(&waiter->parker) & PARKER_WOKEN))
      parker_wait(&waiter->parker, PARKER_WOKEN, NEVER);

    if (waiter->counted) tx_count(tx, TRAM_WAKEUPS);
  }
  watch_set_end(&waiter->watch_set, &tx->wake_on.turn);
  tx_count_waiter(tx, -1);
  tx->needs_cleanup = tx->wake_on.has_slept = true;
  if (waiter->timers.list.count) {
    ARRAY_FREE(tx->wake_on.timers.list);
    tx->wake_on.timers = waiter->timers;
  }
}
