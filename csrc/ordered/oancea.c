#include "oancea.h"

#include "../engine/lazy.h"

/* Locations that share a record cause violations that are not real, which only cost time. */
enum { OANCEA_RECORDS = 1 << 14 };

struct oancea_records {
  struct oancea_record {
    _Atomic bool is_locked;  /* so that an access and its entry are one step */
    uint64_t reader, writer; /* the highest tickets */
    uint64_t hidden_by;      /* the same, of those that had allocated */
  } records[OANCEA_RECORDS];
  _Atomic uint64_t committed; /* the latest ticket */
};

static THREAD_LOCAL struct oancea *oancea_of_thread;

struct oancea_records *oancea_records_new(void) {
  return calloc(1, sizeof(struct oancea_records));
}

void oancea_begin(struct oancea *chunk, uint64_t ticket) {
  oancea_of_thread = chunk;
  chunk->ticket = ticket;
  chunk->is_violated = false;
  chunk->history.count = 0;
}

static struct oancea_record *oancea_lock(struct oancea *chunk, const void *addr) {
  uint64_t number = (uintptr_t)addr / GRANULE;
  /* Neighbours stay neighbours, but arrays that are swept side by side do not fall together. */
  uint64_t hash = number + (number / OANCEA_RECORDS * 0x9e3779b97f4a7c15 >> 32);
  struct oancea_record *record = &chunk->records->records[hash % OANCEA_RECORDS];
  for (unsigned steps = 0;
       atomic_exchange_explicit(&record->is_locked, true, memory_order_acquire);)
    cpu_wait_step(&steps);
  return record;
}

static bool oancea_unlock(struct attempt *attempt, struct oancea_record *record) {
  atomic_store_explicit(&record->is_locked, false, memory_order_release);
  return !oancea_of_thread->is_violated || attempt_stop(attempt, ATTEMPT_CONFLICT);
}

static bool oancea_read(struct attempt *attempt, orec_t *orec, const void *addr, unsigned size,
                        uint64_t *value) {
  struct oancea *chunk = oancea_of_thread;
  if (!orec_is_plain(orec)) {
    /* Left in the attempt, a read version would let reads of plain memory take the short cut. */
    attempt->read_version = chunk->read_version;
    bool running = lazy_read_fully(attempt, orec, addr, size, value);
    chunk->read_version = attempt->read_version;
    attempt->read_version = 0;
    return running;
  }
  struct oancea_record *record = oancea_lock(chunk, addr);
  chunk->is_violated |= record->writer > chunk->ticket;
  chunk->needs_turn = !chunk->has_turn && record->hidden_by < chunk->ticket &&
                      record->hidden_by > atomic_load(&chunk->records->committed);
  if (chunk->needs_turn) return oancea_unlock(attempt, record);
  if (record->reader < chunk->ticket) record->reader = chunk->ticket;
  *value = memory_load(addr, size);
  return oancea_unlock(attempt, record);
}

static bool oancea_write(struct attempt *attempt, void *addr, unsigned size, uint64_t value) {
  struct oancea *chunk = oancea_of_thread;
  /* Without room to note the change, the plain loop will have to make it. */
  chunk->is_violated |= !ARRAY_RESERVE(chunk->history, 1);
  struct oancea_record *record = oancea_lock(chunk, addr);
  chunk->is_violated |= record->reader > chunk->ticket || record->writer > chunk->ticket;
  if (!chunk->is_violated) {
    record->writer = chunk->ticket;
    if (chunk->has_allocated) record->hidden_by = chunk->ticket;
    *ARRAY_PUSH(chunk->history) =
        (struct oancea_change){addr, memory_load(addr, size), value, size};
    memory_store(addr, size, value);
  }
  return oancea_unlock(attempt, record);
}

static bool oancea_store(struct attempt *attempt, orec_t *orec, void *addr, unsigned size,
                         uint64_t value) {
  (void)orec;
  struct undo_log *log = &attempt->undo;
  if (log->levels && !ARRAY_RESERVE(log->steps, 1)) return attempt_stop(attempt, ATTEMPT_CONFLICT);
  if (!oancea_write(attempt, addr, size, value)) return false;
  const struct oancea *chunk = oancea_of_thread;
  uint64_t old = chunk->history.items[chunk->history.count - 1].old;
  if (log->levels) *ARRAY_PUSH(log->steps) = (struct undo_step){addr, old, size};
  return true;
}

/* Later chunks may have seen the level's writes, so undoing one is a write like any other. What it
 * puts back may have come from an earlier chunk, but one that writes there again is violated. */
static void oancea_undo_since(struct attempt *attempt, size_t mark) {
  while (attempt->undo.steps.count > mark) {
    const struct undo_step *step = &attempt->undo.steps.items[--attempt->undo.steps.count];
    oancea_write(attempt, step->addr, step->size, step->old);
  }
}

void oancea_undo(struct oancea *chunk) {
  while (chunk->history.count) {
    const struct oancea_change *change = &chunk->history.items[--chunk->history.count];
    memory_store(change->addr, change->size, change->old);
  }
}

/* For those who were asleep on the location before the loop began. */
static void oancea_announce(const struct oancea_change *change, struct commit_listener *listener) {
  struct write_entry entry = {.orec = orec_of(change->addr)};
  uint64_t word;
  do word = orec_await_unlocked(entry.orec);
  while (!lazy_try_lock(&entry, word));
  unsigned shift = granule_shift(change->addr, change->size);
  if ((word & OREC_WATCHED) &&
      !listener->announce(listener, entry.orec, granule_of(change->addr),
                          (change->old ^ change->value) << shift, change->value << shift))
    word &= ~OREC_WATCHED;
  atomic_store_explicit(entry.orec, orec_next_version(word, atomic_load(&version_clock.now)),
                        memory_order_release);
}

static bool oancea_commit(struct attempt *attempt, struct commit_listener *listener) {
  const struct oancea *chunk = oancea_of_thread;
  if (chunk->is_violated) return attempt_stop(attempt, ATTEMPT_CONFLICT);
  if (!lazy_commit(attempt, listener)) return false;
  atomic_store(&chunk->records->committed, chunk->ticket);
  for (size_t i = 0; i < chunk->history.count; i++) {
    const struct oancea_change *change = &chunk->history.items[i];
    if (change->old != change->value) oancea_announce(change, listener);
  }
  return true;
}

INTERNAL_DEFINE const struct engine oancea_engine = {.name = "oancea",
                                                     .has_own_reads = true,
                                                     .read = oancea_read,
                                                     .validate = lazy_validate,
                                                     .commit = oancea_commit,
                                                     .store = oancea_store,
                                                     .undo_since = oancea_undo_since};
