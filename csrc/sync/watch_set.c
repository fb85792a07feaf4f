#include "watch_set.h"

size_t watch_set_count_reads(const struct attempt *attempt, unsigned roles) {
  size_t count = 0;
  for (size_t i = 0; i < attempt->reads.count; i++)
    count += roles >> attempt->reads.items[i].role & 1;
  return count;
}

static bool watch_set_add(struct watch_set *set, struct watcher watcher) {
  set->watchers.items[set->watchers.count] = watcher;
  if (watcher.object) shared_retain(watcher.object);
  if (watch_add(&set->watchers.items[set->watchers.count])) return ++set->watchers.count;
  if (watcher.object) shared_release(watcher.object);
  return false;
}

bool watch_set_begin(struct watch_set *set, struct sleeper *sleeper, tram_tx *tx, unsigned roles,
                     const void *line) {
  size_t gates = line ? tx->wake_on.gates.count : 0;
  size_t count = watch_set_count_reads(&tx->attempt, roles) + gates;
  if (!count) return true;
  /* Exactly as many as it needs, since there may be a great many sleepers. */
  set->watchers.items = calloc(count, sizeof(struct watcher));
  if (!set->watchers.items) return false;
  for (size_t i = 0; i < tx->attempt.reads.count; i++) {
    const struct read_entry *read = &tx->attempt.reads.items[i];
    struct watcher watcher = {.sleeper = sleeper,
                              .orec = read->orec,
                              .granule = granule_of(read->addr),
                              .mask = granule_mask(read->addr, read->size)};
    if ((roles >> read->role & 1) && !watch_set_add(set, watcher)) return false;
  }
  for (size_t i = 0; i < gates; i++) {
    struct gate gate = tx->wake_on.gates.items[i];
    struct watcher watcher = {.sleeper = sleeper,
                              .orec = gate.orec,
                              .granule = gate.word,
                              .line =
                                  gate.type->locate && !gate.type->takes_turns ? gate.type : line,
                              .gate = gate.type,
                              .object = gate.object};
    if (!watch_set_add(set, watcher)) return false;
  }
  return true;
}

bool watch_set_begin_at(struct watch_set *set, struct sleeper *sleeper, struct gate gate,
                        const void *line) {
  return (set->watchers.items = malloc(sizeof(struct watcher))) &&
         watch_set_add(set, (struct watcher){.sleeper = sleeper,
                                             .orec = gate.orec,
                                             .granule = gate.word,
                                             .line = line,
                                             .gate = gate.type,
                                             .object = gate.object});
}

void watch_set_end(struct watch_set *set, struct gate *turn) {
  for (size_t i = 0; i < set->watchers.count; i++) {
    struct watcher *watcher = &set->watchers.items[i];
    if (watch_remove(watcher) && turn)
      *turn = (struct gate){watcher->gate, watcher->object, watcher->orec, watcher->granule};
    else if (watcher->object)
      shared_release(watcher->object);
  }
  ARRAY_FREE(set->watchers);
}
