/* The lazy engine: writes wait in a redo log, and orecs are locked only while committing.
 *
 * Opacity: after each read, all of the attempt's reads held together at some moment of its run.
 * A version below the read version was there before that moment (see orec.h), so it costs no check.
 * A later one moves the moment to now, by checking that every earlier read still stands. Small
 * transactions live with that check; a thread that has spent as long on it as a cache miss takes
 * ticks the clock, which puts all present versions below its read version.
 *
 * A commit takes effect when it reads the clock, between locking its writes and validating its
 * reads. One that wrote nothing took effect at its last such moment, and has nothing to do. */
#ifndef TRAM_ENGINE_LAZY_H
#define TRAM_ENGINE_LAZY_H

#include "engine.h"

INTERNAL_EXTERN const struct engine lazy_engine;

/* The whole of a read, for when lazy_try_read does not apply. */
INTERNAL bool lazy_read_fully(struct attempt *attempt, orec_t *orec, const void *addr,
                              unsigned size, uint64_t *value);

/* Whether all reads still stand; stops the attempt if not. */
INTERNAL bool lazy_validate(struct attempt *attempt);

/* The common read: with few others to check, if any. It is for bytes that the attempt has not
 * written. False means only that it did nothing. */
INLINE bool lazy_try_read_unwritten(struct attempt *attempt, orec_t *orec, const void *addr,
                                    unsigned size, uint64_t *value) {
  uint64_t version = atomic_load(orec);
  *value = memory_load(addr, size);
  if (unlikely(atomic_load(orec) != version)) return false;
  size_t count = attempt->reads.count;
  if (unlikely(count == attempt->reads.capacity)) return false;
  if (unlikely(version >= attempt->read_version)) {
    if (orec_is_locked(version) || count >= attempt->checked_in_line) return false;
    for (const struct read_entry *read = attempt->reads.items; count--; read++)
      if (!orec_same_version(atomic_load(read->orec), read->version)) return false;
    attempt->saw_recent = true;
  }
  attempt_log_read(attempt, orec, version, addr, size, *value);
  return true;
}

INLINE bool lazy_try_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                          uint64_t *value) {
  return likely(!write_log_may_hold(&attempt->writes, granule_of(addr))) &&
         lazy_try_read_unwritten(attempt, orec, addr, size, value);
}

/* Any engine's read. */
INLINE bool engine_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                        uint64_t *value) {
  if (likely(lazy_try_read(attempt, orec, addr, size, value))) return true;
  uint64_t found; /* apart from *value, so that that one can stay in a register */
  bool running = attempt->engine->read(attempt, orec, addr, size, &found);
  *value = found;
  return running;
}

/* The common write, likewise. `value` has no bits beyond `size` bytes. */
INLINE bool lazy_try_write(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                           uint64_t value) {
  char *granule = size == GRANULE ? addr : granule_of(addr);
  if (unlikely(!write_log_can_append(&attempt->writes, granule))) return false;
  /* The commit would otherwise take these misses one after another. */
  cpu_prefetch_for_write(orec);
  cpu_prefetch_for_write(addr);
  write_log_append(&attempt->writes, orec, granule, value << granule_shift(addr, size),
                   granule_mask(addr, size));
  return true;
}

INLINE bool lazy_write(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                       uint64_t value) {
  return likely(lazy_try_write(attempt, orec, addr, size, value)) ||
         write_log_put(&attempt->writes, orec, granule_of(addr), value << granule_shift(addr, size),
                       granule_mask(addr, size)) ||
         attempt_fail(attempt, TRAM_ENOMEM);
}

/* Moves the attempt's moment to the present, having met `version` at or past its read version. */
INTERNAL bool lazy_extend(struct attempt *attempt, uint64_t version);

/* For a read whose orec has changed. That may be only the attempt's own lock for writing in place;
 * or, to a reserved attempt, the lock of another that is about to back out. */
INTERNAL bool lazy_stands_after_all(const struct attempt *attempt, const struct read_entry *read);

/* Stops the attempt so that not even a body that goes on can read any more. */
INLINE void lazy_doom(struct attempt *attempt) {
  attempt->state = ATTEMPT_CONFLICT;
  if (attempt->engine->undo) attempt->engine->undo(attempt);
  attempt_read_through_engine(attempt);
}

/* ---- Committing: lock, confirm, announce if watched, write back. ---- */

/* The entry of this attempt that locked an orec which holds `word`, or NULL. */
INLINE const struct write_entry *lazy_own_locker(const struct write_entry *first,
                                                 const struct write_entry *end, uint64_t word) {
  uint64_t offset = word - write_entry_lock_word(first);
  if (offset >= (size_t)((const char *)end - (const char *)first)) return NULL;
  return (const struct write_entry *)(const void *)((const char *)first + offset);
}

INLINE bool lazy_try_lock(struct write_entry *entry, uint64_t word) {
  return !orec_is_locked(word) &&
         atomic_compare_exchange_strong(entry->orec, &word, write_entry_lock_word(entry));
}

/* Sets the entry's `before`, or returns false. */
INTERNAL bool lazy_lock_contended(struct attempt *attempt, struct write_entry *entry);

/* Unlocks the entries before `end`, unchanged, and stops the attempt. */
INTERNAL bool lazy_back_out(struct attempt *attempt, const struct write_entry *end);

/* A commit under way. */
struct commit {
  struct write_entry *first, *end;
  uint64_t now; /* the clock's reading */
  bool watched; /* some orec has OREC_WATCHED */
};

/* The log is not empty. */
INLINE bool lazy_lock(struct attempt *attempt, struct commit *commit) {
  struct write_entry *first = attempt->writes.entries.items, *entry = first;
  struct write_entry *end = first + attempt->writes.entries.count;
  uint64_t flags = 0;
  do {
    uint64_t word = atomic_load_explicit(entry->orec, memory_order_relaxed);
    if (unlikely(!lazy_try_lock(entry, word))) {
      if (!lazy_lock_contended(attempt, entry)) {
        lazy_back_out(attempt, entry);
        return false;
      }
      word = entry->before;
    }
    entry->before = word;
    flags |= word;
  } while (++entry < end);
  *commit = (struct commit){first, end, 0, flags & OREC_WATCHED};
  return true;
}

/* After true the commit is certain. */
INLINE bool lazy_confirm(struct attempt *attempt, struct commit *commit) {
  const struct write_entry *first = commit->first, *end = commit->end;
  commit->now = atomic_load(&version_clock.now);
  if (unlikely(atomic_load(&version_clock.reserved)) && !attempt->reserved)
    return lazy_back_out(attempt, end);
  const struct read_entry *read = attempt->reads.items, *last = read + attempt->reads.count;
  for (; read < last; read++) {
    uint64_t word = atomic_load(read->orec);
    if (word == read->version) continue;
    const struct write_entry *locker = lazy_own_locker(first, end, word);
    if (locker) word = locker->before;
    if (unlikely(!orec_same_version(word, read->version)) &&
        (locker || !lazy_stands_after_all(attempt, read)))
      return lazy_back_out(attempt, end);
  }
  return true;
}

INLINE void lazy_write_back(struct commit commit) {
  const struct write_entry *entry = commit.end;
  /* Backwards, because the first of the entries that share an orec is the one that unlocks it. */
  do {
    entry--;
    uint64_t before = entry->before;
    orec_t *orec = entry->orec;
    granule_store(entry->granule, entry->mask, entry->value);
    if (likely(!orec_is_locked(before)))
      atomic_store_explicit(orec, orec_next_version(before, commit.now), memory_order_release);
  } while (entry > commit.first);
}

/* A reserved commit waits for its locks, and must not do so holding a cell that their holder, an
 * eager body, is about to read. So it first outwaits those who locked before the reservation. */
INTERNAL void lazy_await_earlier_locks(const struct attempt *attempt);

INLINE bool lazy_commit(struct attempt *attempt, struct commit_listener *listener) {
  if (!attempt->writes.entries.count) return true;
  if (unlikely(attempt->reserved)) lazy_await_earlier_locks(attempt);
  struct commit commit = {0};
  if (unlikely(!lazy_lock(attempt, &commit) || !lazy_confirm(attempt, &commit))) return false;
  if (unlikely(commit.watched)) engine_announce(&attempt->writes, false, listener);
  lazy_write_back(commit);
  attempt->read_version = commit.now;
  attempt->saw_recent = true;
  return true;
}

#endif
