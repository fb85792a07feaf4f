/* Who is asleep, where, and on what. A transaction is listed only once it has failed to go on in
 * its short spin, so this costs nothing that a sleep does not dwarf. */
#ifndef TRAM_SYNC_WAIT_LIST_H
#define TRAM_SYNC_WAIT_LIST_H

#include "../tx/tx.h"

enum { WHO_SIZE = 64, FILE_SIZE = 60, WHERE_SIZE = 72, WAIT_RECORD_OBJECTS = 16 };

struct wait_record {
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
INTERNAL void wait_list_add(struct wait_record *record, const tram_tx *tx, nanos_t deadline);
/* The same, for a wait on one object, with no attempt. */
INTERNAL void wait_list_add_on(struct wait_record *record, const tram_tx *tx,
                               struct shared *object);
INTERNAL void wait_list_remove(struct wait_record *record);

struct wait_report {
  char who[WHO_SIZE], where[WHERE_SIZE];
  nanos_t deadline;
  size_t object_count;
  struct shared *objects[WAIT_RECORD_OBJECTS]; /* counted */
};

struct wait_snapshot {
  ARRAY(struct wait_report) reports;
};

/* Fills an empty snapshot; false if out of memory. Free it either way. */
INTERNAL bool wait_snapshot_take(struct wait_snapshot *snapshot);
INTERNAL void wait_snapshot_free(struct wait_snapshot *snapshot);

#endif
