#include "write_log.h"

#include <string.h>

static size_t *write_log_bucket(struct write_log *log, const char *granule) {
  /* Neighbours stay neighbours, so a sweep over an array walks the index in order too; the higher
   * bits are mixed in so that no stride falls into one chain. */
  uint64_t number = (uintptr_t)granule / GRANULE;
  uint64_t hash = number + ((number >> 3) * 0x9e3779b97f4a7c15 >> 32);
  return &log->buckets.items[hash & (log->buckets.count - 1)];
}

static NOINLINE bool write_log_restart_index(struct write_log *log) {
  size_t size = 64;
  while (size < log->entries.count * 2) size *= 2;
  log->buckets.count = log->indexed = 0;
  if (!ARRAY_RESERVE(log->buckets, size)) return false;
  log->buckets.count = size;
  memset(log->buckets.items, 0, size * sizeof *log->buckets.items);
  return true;
}

NOINLINE struct write_entry *write_log_find_indexed(struct write_log *log, const char *granule) {
  if (unlikely(!log->indexed || log->entries.count > log->buckets.count) &&
      !write_log_restart_index(log))
    return write_log_scan(log, granule);
  while (log->indexed < log->entries.count) {
    struct write_entry *entry = &log->entries.items[log->indexed];
    size_t *bucket = write_log_bucket(log, entry->granule);
    entry->next_in_bucket = *bucket;
    *bucket = ++log->indexed;
  }
  for (size_t link = *write_log_bucket(log, granule); link;) {
    struct write_entry *entry = &log->entries.items[link - 1];
    if (entry->granule == granule) return entry;
    link = entry->next_in_bucket;
  }
  return NULL;
}

static bool write_log_change(struct write_log *log, struct write_entry *entry, uint64_t value,
                             uint64_t mask) {
  size_t position = (size_t)(entry - log->entries.items);
  if (position < log->floor) {
    if (!ARRAY_RESERVE(log->overwrites, 1)) return false;
    *ARRAY_PUSH(log->overwrites) = (struct overwrite){position, entry->value, entry->mask};
  }
  entry->value = (entry->value & ~mask) + value; /* which also sums what is ADDED_TO_GRANULE */
  entry->mask |= mask;
  return true;
}

NOINLINE bool write_log_put(struct write_log *log, orec_t *orec, char *granule, uint64_t value,
                            uint64_t mask) {
  struct write_entry *entry = write_log_find(log, granule);
  if (entry) return write_log_change(log, entry, value, mask);
  if (!ARRAY_RESERVE(log->entries, 1)) return false;
  write_log_append(log, orec, granule, value, mask);
  return true;
}

void write_log_restore(struct write_log *log, const struct savepoint *point) {
  while (log->overwrites.count > point->overwrites) {
    const struct overwrite *old = &log->overwrites.items[--log->overwrites.count];
    log->entries.items[old->position].value = old->value;
    log->entries.items[old->position].mask = old->mask;
  }
  while (log->indexed > point->entries) {
    const struct write_entry *entry = &log->entries.items[--log->indexed];
    *write_log_bucket(log, entry->granule) = entry->next_in_bucket;
  }
  log->entries.count = point->entries;
}
