#include "lazy.h"

/* Checking this many reads takes about as long as the misses that a tick causes. Coming here at all
 * counts for some. */
enum { TICK_AFTER_RECHECKS = 512, RECHECKS_PER_CALL = 32 };

NOINLINE bool lazy_stands_after_all(const struct attempt *attempt, const struct read_entry *read) {
  if (attempt_holds_in_place(attempt, atomic_load(read->orec))) return true;
  return attempt->reserved && orec_same_version(orec_await_unlocked(read->orec), read->version);
}

bool lazy_validate(struct attempt *attempt) {
  const struct read_entry *read = attempt->reads.items;
  for (size_t left = attempt->reads.count; left--; read++)
    if (unlikely(!orec_same_version(atomic_load(read->orec), read->version)) &&
        !lazy_stands_after_all(attempt, read))
      return attempt_stop(attempt, ATTEMPT_CONFLICT);
  return true;
}

bool lazy_extend(struct attempt *attempt, uint64_t version) {
  size_t count = attempt->reads.count;
  uint64_t now = atomic_load(&version_clock.now);
  attempt->rechecks += count + RECHECKS_PER_CALL;
  if (attempt->rechecks > TICK_AFTER_RECHECKS) {
    attempt->rechecks = 0;
    if (version >= now) now = clock_tick(now);
  }
  /* The newest read is checked too, since it came before this reading of the clock. */
  if (!attempt_may_revalidate(attempt) || !lazy_validate(attempt)) return false;
  attempt->read_version = now;
  attempt->saw_recent = true;
  return true;
}

NOINLINE bool lazy_read_fully(struct attempt *attempt, orec_t *orec, const void *addr,
                              unsigned size, uint64_t *value) {
  uint64_t written = engine_find_logged(&attempt->writes, addr, size, value);
  if (unlikely(attempt->state == ATTEMPT_CONFLICT)) return false;
  if (written == size_mask(size)) return true;

  attempt_open_log(attempt);
  if (unlikely(attempt->state == ATTEMPT_CONFLICT)) return false;
  if (!ARRAY_RESERVE(attempt->reads, 1)) return attempt_fail(attempt, TRAM_ENOMEM);
  uint64_t version, committed = orec_read(orec, addr, size, &version);
  attempt_log_read(attempt, orec, version, addr, size, committed);
  *value |= committed & ~written;
  return version < attempt->read_version || lazy_extend(attempt, version);
}

NOINLINE bool lazy_lock_contended(struct attempt *attempt, struct write_entry *entry) {
  for (unsigned steps = 0; steps < LOCK_PATIENCE || attempt->reserved; cpu_wait_step(&steps)) {
    uint64_t word = entry->before = atomic_load_explicit(entry->orec, memory_order_relaxed);
    if (lazy_own_locker(attempt->writes.entries.items, entry, word) || lazy_try_lock(entry, word))
      return true;
  }
  attempt->busy = entry->orec;
  return false;
}

COLD void lazy_await_earlier_locks(const struct attempt *attempt) {
  for (size_t i = 0; i < attempt->writes.entries.count; i++)
    orec_await_unlocked(attempt->writes.entries.items[i].orec);
}

COLD bool lazy_back_out(struct attempt *attempt, const struct write_entry *end) {
  for (const struct write_entry *entry = attempt->writes.entries.items; entry < end; entry++)
    if (!orec_is_locked(entry->before))
      atomic_store_explicit(entry->orec, entry->before, memory_order_release);
  return attempt_stop(attempt, ATTEMPT_CONFLICT);
}

INTERNAL_DEFINE const struct engine lazy_engine = {
    .name = "lazy", .has_short_cuts = true, .read = lazy_read_fully, .validate = lazy_validate};
