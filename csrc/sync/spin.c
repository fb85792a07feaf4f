#include "spin.h"

/* In nanoseconds. */
enum {
  /* Each look takes the line from the writer, who then stalls for it. Looks this far apart let a
   * producer get well ahead, and both then work from their own caches. */
  SPIN_LOOK_EVERY = 700,
  /* A thread that got through many transactions since it last waited is part of a stream, which
   * does best in large batches. It leaves its peer about as long for each before the first look. */
  SPIN_PER_COMMIT = 80,
  SPIN_LATEST_FIRST_LOOK = 8000,
  /* Then the processor is offered to others: the awaited thread may be ready to run on this one. */
  SPIN_BEFORE_YIELDING = 3000,
  SPIN_LONGEST = 50000,
  /* Losing the processor for this long means that a computing thread took it. A sleeper would have
   * been woken sooner. */
  SPIN_OVERSLEPT = 500000
};

/* Each miss halves the spin, down to none. Then every so many waits try a full one again. */
enum { SPIN_HALVINGS = 5, SPIN_PROBE_EVERY = 32 };

static bool spin_sees_commit(void *arg) {
  const struct attempt *attempt = arg;
  for (size_t i = 0; i < attempt->reads.count; i++) {
    const struct read_entry *read = &attempt->reads.items[i];
    if (read->role != READ_IGNORED && !orec_same_version(atomic_load(read->orec), read->version))
      return true;
  }
  return false;
}

static nanos_t spin_budget(unsigned misses) {
  if (misses % SPIN_PROBE_EVERY == 0) return SPIN_LONGEST;
  return misses < SPIN_HALVINGS ? SPIN_LONGEST >> misses : 0;
}

static bool spin_after(nanos_t delay, bool (*happened)(void *), void *arg, nanos_t deadline,
                       unsigned *misses) {
  nanos_t start = clock_now(), now = start, end = start + spin_budget(*misses);
  if (deadline < end) end = deadline;
  nanos_t yield_from = cpu_count() > 1 ? start + SPIN_BEFORE_YIELDING : start;
  bool seen = false;
  while (!seen && now < end) {
    if (now < yield_from) {
      now = cpu_idle_until(now + SPIN_LOOK_EVERY + (now == start ? delay : 0));
    } else {
      sched_yield();
      now = clock_now();
    }
    seen = happened(arg);
  }
  if (now - start > SPIN_OVERSLEPT)
    *misses = SPIN_HALVINGS;
  else
    *misses = seen ? 0 : *misses + 1;
  return seen;
}

bool spin_until(bool (*happened)(void *), void *arg, nanos_t deadline, unsigned *misses) {
  return spin_after(0, happened, arg, deadline, misses);
}

bool spin_for_commit(tram_tx *tx) {
  struct wake_conditions *wake_on = &tx->wake_on;
  nanos_t deadline = wake_on->has_deadline ? wake_on->deadline : NEVER;
  uint64_t commits = atomic_load_explicit(&tx->counters[TRAM_COMMITS], memory_order_relaxed);
  uint64_t delay = (commits - wake_on->commits_at_spin) * SPIN_PER_COMMIT;
  wake_on->commits_at_spin = commits;
  tx->activity[MEMORY_PLAIN].has_blocked = true;
  if (delay > SPIN_LATEST_FIRST_LOOK) delay = SPIN_LATEST_FIRST_LOOK;
  return tx->attempt.reads.count && spin_after((nanos_t)delay, spin_sees_commit, &tx->attempt,
                                               deadline, &wake_on->spin_misses);
}
