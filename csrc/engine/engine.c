#include "engine.h"

#include "eager.h"
#include "htm.h"
#include "lazy.h"
#include "norec.h"

#include <string.h>

static const struct engine *engine_choice;

const struct engine *engine_named(const char *name) {
  static const struct engine *const engines[] = {&lazy_engine, &eager_engine, &norec_engine};
  if (strcmp(name, "htm") == 0) return htm_engine();
  for (size_t i = 0; i < sizeof engines / sizeof(const struct engine *); i++)
    if (strcmp(engines[i]->name, name) == 0) return engines[i];
  return NULL;
}

const struct engine *engine_chosen(void) {
  if (!engine_choice) {
    const char *name = getenv("TRAM_ENGINE");
    engine_choice = name && *name ? engine_named(name) : &lazy_engine;
  }
  return engine_choice;
}

void engine_choose(const struct engine *engine) { engine_choice = engine; }

NOINLINE void engine_announce(struct write_log *log, bool holds_old,
                              struct commit_listener *listener) {
  for (size_t i = 0; i < log->entries.count; i++) {
    struct write_entry *entry = &log->entries.items[i];
    /* One that shares an earlier entry's orec does not know, and so asks. */
    if (!(entry->before & (OREC_WATCHED | OREC_LOCKED))) continue;
    uint64_t in_memory = granule_load(entry->granule, entry->mask),
             changed = in_memory ^ entry->value;
    if (changed && !listener->announce(listener, entry->orec, entry->granule, changed,
                                       holds_old ? in_memory : entry->value))
      entry->before &= ~OREC_WATCHED;
  }
}
