#include "wait_list.h"

#include "object.h"

#include <stdio.h>
#include <string.h>

enum { WAIT_LIST_STRIPES = 16 };

static struct wait_list_stripe {
  _Alignas(CACHE_LINE) pthread_mutex_t mutex;
  struct link records;
} wait_list_stripes[WAIT_LIST_STRIPES];

static void wait_list_open_stripes(void) {
  for (int i = 0; i < WAIT_LIST_STRIPES; i++) {
    pthread_mutex_init(&wait_list_stripes[i].mutex, NULL);
    list_init(&wait_list_stripes[i].records);
  }
}

static struct wait_list_stripe *wait_list_lock(size_t stripe) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, wait_list_open_stripes);
  pthread_mutex_lock(&wait_list_stripes[stripe].mutex);
  return &wait_list_stripes[stripe];
}

/* Every operation on an object begins by reading its latch. The latest ones say most. */
static size_t wait_list_find_objects(const struct attempt *attempt, struct shared **objects) {
  size_t count = 0;
  for (size_t i = attempt->reads.count; i-- && count < WAIT_RECORD_OBJECTS;) {
    if (!attempt->reads.items[i].is_latch) continue;
    struct shared *object =
        &CONTAINER_OF(attempt->reads.items[i].orec, struct object, latch.orec)->shared;
    size_t place = 0;
    while (place < count && objects[place] != object) place++;
    if (place == count) objects[count++] = object;
  }
  return count;
}

static void wait_list_link(struct wait_record *record, const tram_tx *tx, nanos_t deadline,
                           struct shared **objects, size_t count) {
  record->objects = count ? malloc(count * sizeof(struct shared *)) : NULL;
  record->object_count = record->objects ? (uint8_t)count : 0;
  for (size_t i = 0; i < record->object_count; i++)
    shared_retain(record->objects[i] = objects[count - 1 - i]);
  record->is_listed = true;
  record->deadline = deadline;
  record->stripe = (uint8_t)((uintptr_t)tx->activity[MEMORY_OBJECTS].slot /
                             sizeof(struct activity_slot) % WAIT_LIST_STRIPES);
  struct wait_list_stripe *stripe = wait_list_lock(record->stripe);
  list_append(&stripe->records, &record->link);
  pthread_mutex_unlock(&stripe->mutex);
}

void wait_list_add(struct wait_record *record, const tram_tx *tx, nanos_t deadline) {
  struct shared *objects[WAIT_RECORD_OBJECTS];
  wait_list_link(record, tx, deadline, objects, wait_list_find_objects(&tx->attempt, objects));
}

void wait_list_add_on(struct wait_record *record, const tram_tx *tx, struct shared *object) {
  wait_list_link(record, tx, NEVER, &object, 1);
}

void wait_list_remove(struct wait_record *record) {
  if (!record->is_listed) return;
  record->is_listed = false;
  struct wait_list_stripe *stripe = wait_list_lock(record->stripe);
  list_remove(&record->link);
  pthread_mutex_unlock(&stripe->mutex);
  for (size_t i = 0; i < record->object_count; i++) shared_release(record->objects[i]);
  free(record->objects);
}

static void wait_list_report(struct wait_report *report, const struct wait_record *record) {
  (void)snprintf(report->who, sizeof report->who, "%s%s", record->is_task ? "a task of " : "",
                 record->thread ? record->thread : "a C thread");
  *report->where = '\0';
  if (*record->file)
    (void)snprintf(report->where, sizeof report->where, "%s:%d", record->file, record->line);
  report->deadline = record->deadline;
  report->object_count = record->object_count;
  for (size_t i = 0; i < record->object_count; i++)
    shared_retain(report->objects[i] = record->objects[i]);
}

bool wait_snapshot_take(struct wait_snapshot *snapshot) {
  bool has_room = true;
  for (size_t i = 0; i < WAIT_LIST_STRIPES && has_room; i++) {
    struct wait_list_stripe *stripe = wait_list_lock(i);
    for (struct link *link = stripe->records.next; link != &stripe->records; link = link->next) {
      if (!(has_room = ARRAY_RESERVE(snapshot->reports, 1))) break;
      wait_list_report(ARRAY_PUSH(snapshot->reports), CONTAINER_OF(link, struct wait_record, link));
    }
    pthread_mutex_unlock(&stripe->mutex);
  }
  return has_room;
}

void wait_snapshot_free(struct wait_snapshot *snapshot) {
  for (size_t i = 0; i < snapshot->reports.count; i++)
    for (size_t j = 0; j < snapshot->reports.items[i].object_count; j++)
      reclaim_shared(snapshot->reports.items[i].objects[j]);
  ARRAY_FREE(snapshot->reports);
}
