/* The engines, behind one interface. They share the logs, and all that is above them.
 *
 * The lazy engine's common cases are inlined into their callers (see lazy.h), and it is reached
 * through here only for the rest. Another engine turns those short cuts off, by means that cost the
 * lazy engine nothing. */
#ifndef TRAM_ENGINE_ENGINE_H
#define TRAM_ENGINE_ENGINE_H

#include "attempt.h"

/* Hears of a commit's change to a granule whose orec, locked meanwhile, has OREC_WATCHED. Returns
 * whether that bit is still needed. */
struct commit_listener {
  bool (*announce)(struct commit_listener *self, const orec_t *orec, const char *granule,
                   uint64_t changed, uint64_t value);
};

/* The functions that return a bool stop the attempt if that is false. */
struct engine {
  const char *name;
  bool has_own_reads; /* the lazy engine's common read will not do */
  bool uses_hardware; /* see htm.h */
  bool must_not_wait; /* to begin an attempt, since others that are running may wait for that one */
  /* Its orecs alone say whether an attempt may go on, so it can do with what tx/sharing.h saves. */
  bool has_short_cuts;
  bool (*read)(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
               uint64_t *value);
  bool (*validate)(struct attempt *attempt);
  /* NULL for the lazy engine's. */
  bool (*commit)(struct attempt *attempt, struct commit_listener *listener);

  /* For an engine that writes plain memory in place; otherwise NULL. Writes to cells always wait in
   * the redo log: Lua code never runs under a lock, and cells are read outside transactions too. */
  bool (*store)(struct attempt *attempt, orec_t *orec, void *addr, unsigned size, uint64_t value);
  void (*undo_since)(struct attempt *attempt, size_t mark); /* a nested level: see undo_log.h */
  void (*undo)(
      struct attempt *attempt); /* all, leaving the read log fit to sleep on; may be repeated */

  /* For an engine whose commits keep orecs up to date only while someone waits; otherwise NULL. The
   * first counts those, and the second puts the orecs' versions in the read log. */
  void (*count_waiters)(int change);
  bool (*learn_versions)(struct attempt *attempt);
  void (*await_commits)(void); /* those that are under way */
};

/* Between transactions. */
INLINE void engine_attach(struct attempt *attempt, const struct engine *engine) {
  attempt->engine = engine;
  attempt->has_own_stores = engine->store != NULL;
  attempt->has_own_commit = engine->commit != NULL;
  /* With these, every read looks too new for lazy_try_read, and too dear to check there. */
  attempt->read_version = engine->has_own_reads ? 0 : atomic_load(&version_clock.now);
  attempt->checked_in_line = engine->has_own_reads ? 0 : CHECKED_IN_LINE;
  attempt->saw_recent = true;
}

/* The process's engine: TRAM_ENGINE's, until engine_choose. NULL if that names none. The caller
 * serializes these two. */
INTERNAL const struct engine *engine_chosen(void);
INTERNAL void engine_choose(const struct engine *engine);

/* NULL if there is none of that name. */
INTERNAL const struct engine *engine_named(const char *name);

#define ENGINE_NAMES "lazy, eager, norec and htm"

/* What a read finds in a log: sets the bytes of `*value` that the log has, and returns their mask.
 */
INLINE uint64_t engine_find_logged(struct write_log *log, const void *addr, unsigned size,
                                   uint64_t *value) {
  const struct write_entry *entry = write_log_find(log, granule_of(addr));
  uint64_t mask = entry ? entry->mask & granule_mask(addr, size) : 0;
  *value = entry ? (entry->value & mask) >> granule_shift(addr, size) : 0;
  return mask >> granule_shift(addr, size);
}

/* Tells the listener of the log's changes. `holds_old` says that it has old values and memory the
 * new. */
INTERNAL void engine_announce(struct write_log *log, bool holds_old,
                              struct commit_listener *listener);

#endif
