#include "norec.h"

#include "lazy.h"

static struct {
  _Alignas(CACHE_LINE) _Atomic uint64_t sequence; /* odd during a commit */
  _Alignas(CACHE_LINE) _Atomic long waiters;
} norec;

static uint64_t norec_await_even(void) {
  uint64_t sequence;
  for (unsigned steps = 0; (sequence = atomic_load(&norec.sequence)) % 2;) cpu_wait_step(&steps);
  return sequence;
}

static bool norec_validate(struct attempt *attempt) {
  /* Commits may have stopped waiting for a doomed attempt, so what it read may be private. */
  if (attempt->state == ATTEMPT_CONFLICT) return false;
  for (uint64_t sequence; (sequence = norec_await_even()) != attempt->snapshot;) {
    size_t count = attempt->reads.count;
    if (!attempt_may_revalidate(attempt)) return false;
    bool stands = true;
    for (const struct read_entry *read = attempt->reads.items; stands && count--; read++)
      stands = memory_load(read->addr, read->size) == read->value;
    if (!stands) return attempt_stop(attempt, ATTEMPT_CONFLICT);
    if (atomic_load(&norec.sequence) != sequence) continue;
    attempt->snapshot = sequence;
    attempt->saw_recent = true;
    break;
  }
  return true;
}

static bool norec_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                       uint64_t *value) {
  uint64_t written = engine_find_logged(&attempt->writes, addr, size, value);
  if (attempt->state == ATTEMPT_CONFLICT) return false;
  if (written == size_mask(size)) return true;
  if (!ARRAY_RESERVE(attempt->reads, 1)) return attempt_fail(attempt, TRAM_ENOMEM);
  uint64_t committed = memory_load(addr, size);
  for (; atomic_load(&norec.sequence) != attempt->snapshot; committed = memory_load(addr, size))
    if (!norec_validate(attempt)) return false;
  attempt_log_read(attempt, orec, 0, addr, size, committed);
  *value |= committed & ~written;
  return true;
}

static bool norec_commit(struct attempt *attempt, struct commit_listener *listener) {
  struct write_log *log = &attempt->writes;
  if (!log->entries.count) return true;
  for (uint64_t seen = attempt->snapshot;
       !atomic_compare_exchange_strong(&norec.sequence, &seen, seen + 1); seen = attempt->snapshot)
    if (!norec_validate(attempt)) return false;
  if (atomic_load(&version_clock.reserved) && !attempt->reserved) {
    atomic_store(&norec.sequence,
                 attempt->snapshot); /* it wrote nothing, so nobody need validate */
    return attempt_stop(attempt, ATTEMPT_CONFLICT);
  }
  struct commit commit;
  /* No other commit holds an orec, so locking cannot fail. */
  if (atomic_load(&norec.waiters) && lazy_lock(attempt, &commit)) {
    commit.now = atomic_load(&version_clock.now);
    if (commit.watched) engine_announce(log, false, listener);
    lazy_write_back(commit);
  } else {
    write_log_apply(log);
  }
  attempt->snapshot += 2;
  attempt->saw_recent = true;
  atomic_store_explicit(&norec.sequence, attempt->snapshot, memory_order_release);
  return true;
}

/* A commit that missed the count holds the sequence lock, which norec_learn_versions waits out. */
static void norec_count_waiters(int change) { atomic_fetch_add(&norec.waiters, change); }

static bool norec_learn_versions(struct attempt *attempt) {
  for (size_t i = 0; i < attempt->reads.count; i++)
    attempt->reads.items[i].version = orec_await_unlocked(attempt->reads.items[i].orec);
  return norec_validate(attempt);
}

static void norec_await_commits(void) { norec_await_even(); }

INTERNAL_DEFINE const struct engine norec_engine = {.name = "norec",
                                                    .has_own_reads = true,
                                                    .read = norec_read,
                                                    .validate = norec_validate,
                                                    .commit = norec_commit,
                                                    .count_waiters = norec_count_waiters,
                                                    .learn_versions = norec_learn_versions,
                                                    .await_commits = norec_await_commits};
