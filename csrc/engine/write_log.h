/* The writes of an attempt, one entry for each granule, with savepoints for nesting. */
#ifndef TRAM_ENGINE_WRITE_LOG_H
#define TRAM_ENGINE_WRITE_LOG_H

#include "../os/array.h"
#include "orec.h"

struct write_entry {
  char *granule;
  uint64_t value, mask; /* the value is zero outside the mask */
  orec_t *orec;
  /* During a commit: the word that its lock replaced, or a lock, if an earlier entry took that. */
  uint64_t before;
  size_t next_in_bucket; /* an entry's position plus one, or 0 */
};

/* What a locked orec holds: the address of the entry that locked it. */
INLINE uint64_t write_entry_lock_word(const struct write_entry *entry) {
  return OREC_LOCKED | (uintptr_t)entry;
}

/* What an entry held before a nested level changed it. */
struct overwrite {
  size_t position;
  uint64_t value, mask;
};

struct write_log {
  uint64_t filter; /* has write_filter_bit set for every entry */
  ARRAY(struct write_entry) entries;
  size_t floor; /* entries below it belong to enclosing levels */
  ARRAY(struct overwrite) overwrites;
  /* A hash index of the first `indexed` entries, which catches up when a scan of the others would
   * be slow. Each chain runs from newest to oldest. */
  ARRAY(size_t) buckets;
  size_t indexed;
};

struct savepoint {
  size_t entries, overwrites, enclosing_floor;
};

enum { WRITE_LOG_SCANNED = 12 };

INLINE uint64_t write_filter_bit(const char *granule) {
  uintptr_t number = (uintptr_t)granule / GRANULE;
  return (uint64_t)1 << (number ^ number >> 6) % 64;
}

INLINE bool write_log_may_hold(const struct write_log *log, const char *granule) {
  return unlikely(log->filter) && (log->filter & write_filter_bit(granule));
}

INTERNAL struct write_entry *write_log_find_indexed(struct write_log *log, const char *granule);

INLINE struct write_entry *write_log_scan(struct write_log *log, const char *granule) {
  for (size_t i = log->entries.count; i--;)
    if (log->entries.items[i].granule == granule) return &log->entries.items[i];
  return NULL;
}

INLINE struct write_entry *write_log_find(struct write_log *log, const char *granule) {
  if (!write_log_may_hold(log, granule)) return NULL;
  size_t count = log->entries.count;
  if (count && log->entries.items[count - 1].granule == granule)
    return &log->entries.items[count - 1];
  return count > WRITE_LOG_SCANNED ? write_log_find_indexed(log, granule)
                                   : write_log_scan(log, granule);
}

/* Needs room, and a granule that is not in the log. */
INLINE struct write_entry *write_log_append(struct write_log *log, orec_t *orec, char *granule,
                                            uint64_t value, uint64_t mask) {
  struct write_entry *entry = ARRAY_PUSH(log->entries);
  entry->granule = granule;
  entry->value = value;
  entry->mask = mask;
  entry->orec = orec;
  log->filter |= write_filter_bit(granule);
  return entry;
}

/* Whether write_log_append is all that a write needs. */
INLINE bool write_log_can_append(const struct write_log *log, const char *granule) {
  return !(log->filter & write_filter_bit(granule)) && log->entries.count != log->entries.capacity;
}

/* A field that is narrower than a granule is often used right after its neighbour. */

/* Whether the newest entry shows that those bytes have not been written. */
INLINE bool write_log_newest_spares(const struct write_log *log, const char *granule,
                                    uint64_t mask) {
  if (log->filter == UINT64_MAX)
    return false; /* it may mean more: see attempt_read_through_engine */
  const struct write_entry *end = log->entries.items + log->entries.count;
  return log->entries.count && end[-1].granule == granule && !(end[-1].mask & mask);
}

/* False means only that it did nothing. */
INLINE bool write_log_try_change_newest(struct write_log *log, const char *granule, uint64_t value,
                                        uint64_t mask) {
  if (log->entries.count <= log->floor) return false;
  struct write_entry *entry = &log->entries.items[log->entries.count - 1];
  if (entry->granule != granule) return false;
  entry->value = (entry->value & ~mask) | value;
  entry->mask |= mask;
  return true;
}

/* Any write. False, with nothing changed, if out of memory. */
INTERNAL bool write_log_put(struct write_log *log, orec_t *orec, char *granule, uint64_t value,
                            uint64_t mask);

INLINE struct savepoint write_log_save(struct write_log *log) {
  struct savepoint point = {log->entries.count, log->overwrites.count, log->floor};
  log->floor = log->entries.count;
  return point;
}

/* Undoes the writes since the savepoint, which stays open. */
INTERNAL void write_log_restore(struct write_log *log, const struct savepoint *point);

/* Closes the newest savepoint; what was written since now belongs to the enclosing level. */
INLINE void write_log_merge(struct write_log *log, const struct savepoint *point) {
  log->floor = point->enclosing_floor;
  if (!log->floor) log->overwrites.count = 0;
}

INLINE void write_log_clear(struct write_log *log) {
  log->filter = 0;
  log->entries.count = 0;
  log->indexed = 0;
}

/* Stores all of it, with no regard to orecs. */
INLINE void write_log_apply(const struct write_log *log) {
  const struct write_entry *entry = log->entries.items;
  for (size_t left = log->entries.count; left--; entry++)
    granule_store(entry->granule, entry->mask, entry->value);
}

INLINE void write_log_free(struct write_log *log) {
  ARRAY_FREE(log->entries);
  ARRAY_FREE(log->overwrites);
  ARRAY_FREE(log->buckets);
}

#endif
