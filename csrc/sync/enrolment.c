#include "enrolment.h"

size_t enrolment_count_reads(const struct attempt *attempt, unsigned roles) {
  size_t count = 0;
  for (size_t i = 0; i < attempt->reads.count; i++)
    count += roles >> attempt->reads.items[i].role & 1;
  return count;
}

static bool enrolment_add(struct enrolment *enrolment, struct watcher watcher, struct gate gate) {
  struct enrolled *enrolled = &enrolment->watchers.items[enrolment->watchers.count];
  *enrolled = (struct enrolled){watcher, gate};
  if (!watch_add(&enrolled->watcher)) return false;
  if (gate.object) shared_retain(gate.object);
  enrolment->watchers.count++;
  return true;
}

bool enrolment_begin(struct enrolment *enrolment, struct sleeper *sleeper, tram_tx *tx,
                     unsigned roles, const void *line) {
  size_t gates = line ? tx->wakers.gates.count : 0;
  size_t count = enrolment_count_reads(&tx->attempt, roles) + gates;
  if (!count) return true;
  /* Exactly as many as it needs, since there may be a great many sleepers. */
  enrolment->watchers.items = calloc(count, sizeof(struct enrolled));
  if (!enrolment->watchers.items) return false;
  for (size_t i = 0; i < tx->attempt.reads.count; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    struct watcher watcher = {.sleeper = sleeper,
                              .orec = read->orec,
                              .granule = granule_of(read->addr),
                              .mask = granule_mask(read->addr, read->size)};
    if ((roles >> read->role & 1) && !enrolment_add(enrolment, watcher, (struct gate){0}))
      return false;
  }
  for (size_t i = 0; i < gates; i++) {
    struct gate gate = tx->wakers.gates.items[i];
    struct watcher watcher = {.sleeper = sleeper,
                              .orec = gate.orec,
                              .granule = gate.word,
                              .line = line,
                              .gives_turn = gate.type->opens};
    if (!enrolment_add(enrolment, watcher, gate)) return false;
  }
  return true;
}

void enrolment_end(struct enrolment *enrolment, struct gate *turn) {
  for (size_t i = 0; i < enrolment->watchers.count; i++) {
    struct enrolled *enrolled = &enrolment->watchers.items[i];
    if (watch_remove(&enrolled->watcher))
      *turn = enrolled->gate;
    else if (enrolled->gate.object)
      shared_release(enrolled->gate.object);
  }
  ARRAY_FREE(enrolment->watchers);
}
