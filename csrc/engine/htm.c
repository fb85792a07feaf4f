#include "htm.h"

#include "hardware.h"
#include "in_place.h"
#include "lazy.h"

/* Why a hardware transaction aborted itself. */
enum { HTM_NEEDS_SOFTWARE = 1, HTM_MET_LOCK };

enum {
  HTM_TRIES = 4,
  /* Watched granules in a body, or reads and writes in a commit. Each takes a line or two of a
   * cache that has 512. */
  HTM_MOST_ENTRIES = 256
};

void htm_restart_in_software(void) { HARDWARE_ABORT(HTM_NEEDS_SOFTWARE); }

static bool htm_is_worth_retrying(unsigned status) {
  if (status & RTM_EXPLICIT) return status >> RTM_CODE_SHIFT == HTM_MET_LOCK;
  return (status & RTM_MAY_RETRY) && !(status & RTM_CAPACITY);
}

/* False if it is for software to do. */
INLINE bool htm_try(struct attempt *attempt, hardware_step *step, void *context) {
  for (unsigned tries = 1;; tries++) {
    unsigned status = hardware_run(attempt, step, context);
    if (status == RTM_STARTED) {
      attempt_count(attempt, TRAM_HARDWARE_COMMITS);
      return true;
    }
    attempt_count(attempt, TRAM_HARDWARE_ABORTS);
    if (tries == HTM_TRIES || !htm_is_worth_retrying(status)) break;
    for (unsigned pauses = 8U << tries; pauses; pauses--) cpu_relax();
  }
  attempt_count(attempt, TRAM_HARDWARE_FALLBACKS);
  return false;
}

/* The orec's word, unlocked or the attempt's own. */
INLINE uint64_t htm_meet(const struct attempt *attempt, const orec_t *orec) {
  uint64_t word = hardware_load((const void *)orec, GRANULE);
  if (orec_is_locked(word) && !attempt_holds_in_place(attempt, word)) HARDWARE_ABORT(HTM_MET_LOCK);
  return word;
}

/* The clock, for a writer. From here on, a tick or a reservation aborts it. */
INLINE uint64_t htm_subscribe_to_clock(void) {
  if (hardware_load((const void *)&version_clock.reserved, sizeof(bool))) htm_restart_in_software();
  return hardware_load((const void *)&version_clock.now, GRANULE);
}

/* ---- A software attempt's commit ---- */

static void htm_commit_step(struct attempt *attempt, void *context) {
  struct commit *commit = context;
  commit->now = htm_subscribe_to_clock();
  for (size_t i = 0; i < attempt->reads.count; i++) {
    const struct read_entry *read = &attempt->reads.items[i];
    if (!orec_same_version(htm_meet(attempt, read->orec), read->version)) htm_restart_in_software();
  }
  uint64_t flags = 0;
  for (struct write_entry *entry = commit->first; entry < commit->end; entry++)
    flags |= entry->before = htm_meet(attempt, entry->orec);
  commit->watched = flags & OREC_WATCHED;
  for (struct write_entry *entry = commit->first; entry < commit->end; entry++) {
    if (commit->watched) {
      entry->before = hardware_load((const void *)entry->orec, GRANULE);
      if (!orec_is_locked(entry->before))
        hardware_set_orec(entry->orec, write_entry_lock_word(entry));
    } else {
      hardware_store(entry->granule, entry->mask, entry->value);
      hardware_set_orec(entry->orec, orec_next_version(entry->before, commit->now));
    }
  }
}

static bool htm_commit(struct attempt *attempt, struct commit_listener *listener) {
  struct write_log *log = &attempt->writes;
  if (!log->entries.count) return true;
  struct commit commit = {log->entries.items, log->entries.items + log->entries.count, 0, false};
  if (attempt->reserved || attempt->reads.count + log->entries.count > HTM_MOST_ENTRIES ||
      !htm_try(attempt, htm_commit_step, &commit))
    return lazy_commit(attempt, listener);
  if (commit.watched) {
    engine_announce(log, false, listener);
    lazy_write_back(commit);
  }
  attempt->read_version = commit.now;
  attempt->saw_recent = true;
  return true;
}

/* ---- A whole body. These stand in for the engine while it runs. ---- */

static bool htm_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                     uint64_t *value) {
  if (!orec_is_plain(orec)) htm_restart_in_software();
  if (htm_meet(attempt, orec) >= attempt->read_version) attempt->saw_recent = true;
  *value = hardware_load(addr, size);
  return true;
}

/* Keeps the old value, to tell the listener what changed, and locks the orec until that is done. */
static void htm_note_watched(struct attempt *attempt, orec_t *orec, uint64_t word, void *addr,
                             unsigned size) {
  struct write_log *log = &attempt->undo.originals;
  struct write_entry *entry = write_log_find(log, granule_of(addr));
  if (!entry) {
    size_t position = log->entries.count;
    if (position == HTM_MOST_ENTRIES || !write_log_put(log, orec, granule_of(addr), 0, 0))
      htm_restart_in_software();
    entry = &log->entries.items[position];
    entry->before = word;
    if (!orec_is_locked(word)) hardware_set_orec(orec, in_place_lock_word(attempt, position));
  }
  in_place_keep_original(entry, addr, size, hardware_load(addr, size));
}

static bool htm_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                      uint64_t value) {
  uint64_t word = htm_meet(attempt, orec), now = htm_subscribe_to_clock();
  if (word & (OREC_WATCHED | OREC_LOCKED))
    htm_note_watched(attempt, orec, word, addr, size);
  else
    hardware_set_orec(orec, orec_next_version(word, now));
  hardware_store(granule_of(addr), granule_mask(addr, size), value << granule_shift(addr, size));
  attempt->saw_recent = true;
  return true;
}

static bool htm_validate(struct attempt *attempt) { return attempt->state == ATTEMPT_RUNNING; }

/* Hardware can only undo everything. */
static void htm_undo(struct attempt *attempt) { htm_require_software(attempt); }

static void htm_undo_since(struct attempt *attempt, size_t mark) {
  (void)mark;
  htm_undo(attempt);
}

static const struct engine htm_inside = {.name = "htm",
                                         .read = htm_read,
                                         .validate = htm_validate,
                                         .store = htm_store,
                                         .undo_since = htm_undo_since,
                                         .undo = htm_undo};

struct htm_call {
  tram_body *body;
  tram_tx *tx;
  void *arg;
};

static void htm_body_step(struct attempt *attempt, void *context) {
  const struct htm_call *call = context;
  const struct engine *outside = attempt->engine;
  attempt->engine = &htm_inside;
  attempt->in_hardware = attempt->writes_in_place = true;
  attempt_read_through_engine(attempt);
  if (call->body(call->tx, call->arg) || attempt->state != ATTEMPT_RUNNING ||
      attempt->writes.entries.count)
    htm_restart_in_software();
  attempt->writes.filter = 0;
  attempt->in_hardware = attempt->writes_in_place = false;
  attempt->engine = outside;
}

bool htm_run_body(struct attempt *attempt, tram_body *body, tram_tx *tx, void *arg,
                  struct commit_listener *listener) {
  struct write_log *watched = &attempt->undo.originals;
  if (attempt->reserved || !ARRAY_RESERVE(watched->entries, HTM_MOST_ENTRIES) ||
      !ARRAY_RESERVE(watched->buckets, (size_t)4 * HTM_MOST_ENTRIES) ||
      !htm_try(attempt, htm_body_step, &(struct htm_call){body, tx, arg}))
    return false;
  if (watched->entries.count) {
    engine_announce(watched, true, listener);
    in_place_unlock(attempt, atomic_load(&version_clock.now));
  }
  return true;
}

const struct engine *htm_engine(void) {
  static const struct engine software = {
      .name = "htm", .has_short_cuts = true, .read = lazy_read_fully, .validate = lazy_validate};
  static const struct engine hybrid = {.name = "htm",
                                       .uses_hardware = true,
                                       .read = lazy_read_fully,
                                       .validate = lazy_validate,
                                       .commit = htm_commit};
  return hardware_is_usable() ? &hybrid : &software;
}
