#include "census.h"

#include "object.h"

#include <stdio.h>
#include <string.h>

enum { CENSUS_STRIPES = 16 };

static struct census_stripe {
  _Alignas(CACHE_LINE) pthread_mutex_t mutex;
  struct link listings;
} census_stripes[CENSUS_STRIPES];

static void census_open_stripes(void) {
  for (int i = 0; i < CENSUS_STRIPES; i++) {
    pthread_mutex_init(&census_stripes[i].mutex, NULL);
    list_init(&census_stripes[i].listings);
  }
}

static struct census_stripe *census_lock(size_t stripe) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, census_open_stripes);
  pthread_mutex_lock(&census_stripes[stripe].mutex);
  return &census_stripes[stripe];
}

/* Every operation on an object begins by reading its latch. The latest ones say most. */
static size_t census_find_objects(const struct attempt *attempt, struct shared **objects) {
  size_t count = 0;
  for (size_t i = attempt->reads.count; i-- && count < CENSUS_OBJECTS;) {
    if (!attempt->reads.items[i].is_latch) continue;
    struct shared *object =
        &CONTAINER_OF(attempt->reads.items[i].orec, struct object, latch.orec)->shared;
    size_t place = 0;
    while (place < count && objects[place] != object) place++;
    if (place == count) objects[count++] = object;
  }
  return count;
}

void census_add(struct listing *listing, const tram_tx *tx, nanos_t deadline) {
  struct shared *objects[CENSUS_OBJECTS];
  size_t count = census_find_objects(&tx->attempt, objects);
  listing->objects = count ? calloc(count, sizeof(struct shared *)) : NULL;
  listing->object_count = listing->objects ? (uint8_t)count : 0;
  for (size_t i = 0; i < listing->object_count; i++)
    shared_retain(listing->objects[i] = objects[count - 1 - i]);
  listing->is_listed = true;
  listing->deadline = deadline;
  listing->stripe = (uint8_t)((uintptr_t)tx->presence[ROSTER_OBJECTS].seat / sizeof(struct seat) %
                              CENSUS_STRIPES);
  struct census_stripe *stripe = census_lock(listing->stripe);
  list_append(&stripe->listings, &listing->link);
  pthread_mutex_unlock(&stripe->mutex);
}

void census_remove(struct listing *listing) {
  if (!listing->is_listed) return;
  listing->is_listed = false;
  struct census_stripe *stripe = census_lock(listing->stripe);
  list_remove(&listing->link);
  pthread_mutex_unlock(&stripe->mutex);
  for (size_t i = 0; i < listing->object_count; i++) shared_release(listing->objects[i]);
  free(listing->objects);
}

static void census_record(struct sleeper_record *record, const struct listing *listing) {
  (void)snprintf(record->who, sizeof record->who, "%s%s", listing->is_task ? "a task of " : "",
                 listing->thread ? listing->thread : "a C thread");
  *record->where = '\0';
  if (*listing->file)
    (void)snprintf(record->where, sizeof record->where, "%s:%d", listing->file, listing->line);
  record->deadline = listing->deadline;
  record->object_count = listing->object_count;
  for (size_t i = 0; i < listing->object_count; i++)
    shared_retain(record->objects[i] = listing->objects[i]);
}

bool census_take(struct census *census) {
  bool has_room = true;
  for (size_t i = 0; i < CENSUS_STRIPES && has_room; i++) {
    struct census_stripe *stripe = census_lock(i);
    for (struct link *link = stripe->listings.next; link != &stripe->listings; link = link->next) {
      if (!(has_room = ARRAY_RESERVE(census->records, 1))) break;
      census_record(ARRAY_PUSH(census->records), CONTAINER_OF(link, struct listing, link));
    }
    pthread_mutex_unlock(&stripe->mutex);
  }
  return has_room;
}

void census_free(struct census *census) {
  for (size_t i = 0; i < census->records.count; i++)
    for (size_t j = 0; j < census->records.items[i].object_count; j++)
      reclaim_shared(census->records.items[i].objects[j]);
  ARRAY_FREE(census->records);
}
