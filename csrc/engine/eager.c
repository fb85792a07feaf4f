#include "eager.h"

#include "in_place.h"
#include "lazy.h"

/* The orec's word once it is unlocked or the attempt's own. The holder may be at the start of a
 * long body, and may want one of this attempt's, so only a reserved attempt waits for long. */
INLINE bool eager_meet(struct attempt *attempt, orec_t *orec, uint64_t *word) {
  for (unsigned steps = 0; orec_is_locked(*word = atomic_load(orec)); orec_wait_step(&steps)) {
    if (attempt_holds_in_place(attempt, *word)) break;
    if (steps >= LOCK_PATIENCE && !attempt->reserved)
      return attempt_stop(attempt, ATTEMPT_CONFLICT);
  }
  return true;
}

static bool eager_read_own(struct attempt *attempt, orec_t *orec, uint64_t word, const void *addr,
                           unsigned size, uint64_t *value) {
  uint64_t committed,
      is_original = engine_find_logged(&attempt->undo.originals, addr, size, &committed);
  uint64_t current = memory_load(addr, size);
  committed |= current & ~is_original;
  *value = attempt->hides_writes ? committed : current;
  /* Logged all the same: the write may yet be undone, and the attempt block on what it read here.
   */
  attempt_log_read(attempt, orec, in_place_locker(attempt, word)->before, addr, size, committed);
  return true;
}

static bool eager_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                       uint64_t *value) {
  if (!orec_is_plain(orec) || !attempt->writes_in_place)
    return lazy_read_fully(attempt, orec, addr, size, value);
  attempt_open_log(attempt);
  if (attempt->state == ATTEMPT_CONFLICT) return false;
  if (!ARRAY_RESERVE(attempt->reads, 1)) return attempt_fail(attempt, TRAM_ENOMEM);
  uint64_t word;
  do {
    if (!eager_meet(attempt, orec, &word)) return false;
    if (orec_is_locked(word)) return eager_read_own(attempt, orec, word, addr, size, value);
    *value = memory_load(addr, size);
  } while (atomic_load(orec) != word);
  attempt_log_read(attempt, orec, word, addr, size, *value);
  return word < attempt->read_version || lazy_extend(attempt, word);
}

/* Sets the `before` of the newest entry. */
INLINE bool eager_lock(struct attempt *attempt, struct write_entry *entry) {
  size_t position = attempt->undo.originals.entries.count - 1;
  uint64_t word, lock = in_place_lock_word(attempt, position);
  if (position > INT32_MAX) return attempt_fail(attempt, TRAM_ENOMEM);
  do {
    if (!eager_meet(attempt, entry->orec, &word)) return false;
    if (orec_is_locked(word)) return true;
    if (word >= attempt->read_version && !lazy_extend(attempt, word)) return false;
  } while (!atomic_compare_exchange_strong(entry->orec, &word, lock));
  if (atomic_load(&version_clock.reserved) && !attempt->reserved) {
    atomic_store_explicit(entry->orec, word, memory_order_release);
    return attempt_stop(attempt, ATTEMPT_CONFLICT);
  }
  entry->before = word;
  attempt->undo.flags |= word;
  return true;
}

INLINE bool eager_store_sized(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                              uint64_t value) {
  struct undo_log *log = &attempt->undo;
  if (attempt->state == ATTEMPT_CONFLICT) return false;
  if (log->levels && !ARRAY_RESERVE(log->steps, 1)) return attempt_fail(attempt, TRAM_ENOMEM);
  struct write_entry *entry = write_log_find(&log->originals, granule_of(addr));
  if (!entry) {
    size_t position = log->originals.entries.count;
    if (likely(write_log_can_append(&log->originals, granule_of(addr))))
      write_log_append(&log->originals, orec, granule_of(addr), 0, 0);
    else if (!write_log_put(&log->originals, orec, granule_of(addr), 0, 0))
      return attempt_fail(attempt, TRAM_ENOMEM);
    entry = &log->originals.entries.items[position];
    entry->before = OREC_LOCKED;
    if (!eager_lock(attempt, entry)) {
      write_log_restore(&log->originals, &(struct savepoint){position, 0, 0});
      return false;
    }
  }
  uint64_t old = memory_load(addr, size);
  in_place_keep_original(entry, addr, size, old);
  if (log->levels) *ARRAY_PUSH(log->steps) = (struct undo_step){addr, old, size};
  memory_store(addr, size, value);
  return true;
}

bool eager_store_granule(struct attempt *attempt, void *addr, uint64_t value) {
  return eager_store_sized(attempt, orec_of(addr), addr, GRANULE, value);
}

static bool eager_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                        uint64_t value) {
  return eager_store_sized(attempt, orec, addr, size, value);
}

static void eager_undo_since(struct attempt *attempt, size_t mark) {
  struct undo_log *log = &attempt->undo;
  if (!log->levels) {
    for (size_t i = 0; i < log->originals.entries.count; i++) {
      const struct write_entry *entry = &log->originals.entries.items[i];
      granule_store(entry->granule, entry->mask, entry->value);
    }
    log->steps.count = 0;
  }
  while (log->steps.count > mark) {
    const struct undo_step *step = &log->steps.items[--log->steps.count];
    memory_store(step->addr, step->size, step->old);
  }
}

static void eager_undo(struct attempt *attempt) {
  if (!attempt->undo.originals.entries.count) return;
  unsigned levels = attempt->undo.levels;
  attempt->undo.levels = 0;
  eager_undo_since(attempt, 0);
  attempt->undo.levels = levels;
  uint64_t now = atomic_load(&version_clock.now);
  /* Its own undoing is no change to sleep through. */
  for (size_t i = 0; attempt->state == ATTEMPT_BLOCKED && i < attempt->reads.count; i++) {
    struct read_entry *read = &attempt->reads.items[i];
    const struct write_entry *locker = in_place_locker(attempt, atomic_load(read->orec));
    if (locker) read->version = orec_next_version(locker->before, now);
  }
  in_place_unlock(attempt, now);
}

static bool eager_commit(struct attempt *attempt, struct commit_listener *listener) {
  if (!attempt->undo.originals.entries.count) return lazy_commit(attempt, listener);
  struct commit commit = {.first = attempt->writes.entries.items,
                          .end = attempt->writes.entries.items};
  bool has_cells = attempt->writes.entries.count > 0;
  if ((has_cells && !lazy_lock(attempt, &commit)) || !lazy_confirm(attempt, &commit)) return false;
  if (attempt->undo.flags & OREC_WATCHED) engine_announce(&attempt->undo.originals, true, listener);
  attempt->undo.flags = 0;
  if (commit.watched) engine_announce(&attempt->writes, false, listener);
  if (has_cells) lazy_write_back(commit);
  in_place_unlock(attempt, commit.now);
  attempt->read_version = commit.now;
  attempt->saw_recent = true;
  return true;
}

INTERNAL_DEFINE const struct engine eager_engine = {.name = "eager",
                                                    .has_short_cuts = true,
                                                    .read = eager_read,
                                                    .validate = lazy_validate,
                                                    .commit = eager_commit,
                                                    .store = eager_store,
                                                    .undo_since = eager_undo_since,
                                                    .undo = eager_undo};
