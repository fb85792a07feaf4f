/* Who is asleep, where, and on what. A transaction is listed only once it has failed to go on in
 * its short spin, so this costs nothing that a sleep does not dwarf. */
#ifndef TRAM_SYNC_CENSUS_H
#define TRAM_SYNC_CENSUS_H

#include "../tx/tx.h"

enum { WHO_SIZE = 64, FILE_SIZE = 60, WHERE_SIZE = 72, CENSUS_OBJECTS = 16 };

struct listing {
  /* Set by the caller, if it knows. */
  const char *thread; /* what to call it; good while it is listed */
  bool is_task;
  char file[FILE_SIZE]; /* empty if unknown */
  int line;

  bool is_listed; /* only the owner may look at this, whereas its neighbours write `link` */
  uint8_t stripe, object_count;
  struct link link;
  nanos_t deadline;
  struct shared **objects; /* counted */
};

/* For a blocked attempt that is about to sleep. */
INTERNAL void census_add(struct listing *listing, const tram_tx *tx, nanos_t deadline);
INTERNAL void census_remove(struct listing *listing);

struct sleeper_record {
  char who[WHO_SIZE], where[WHERE_SIZE];
  nanos_t deadline;
  size_t object_count;
  struct shared *objects[CENSUS_OBJECTS]; /* counted */
};

struct census {
  ARRAY(struct sleeper_record) records;
};

/* Fills an empty census; false if out of memory. Free it either way. */
INTERNAL bool census_take(struct census *census);
INTERNAL void census_free(struct census *census);

#endif
