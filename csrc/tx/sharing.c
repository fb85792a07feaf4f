#include "sharing.h"

#include <pthread.h>
#include <string.h>

/* A thread that has lately claimed or intruded on many lines is working through something large,
 * and changes a block of entries at a time. At the edge of its part of an array that takes lines of
 * its neighbour's, so the part must be large enough for those not to matter. */
enum { SHARING_BLOCK = 32, SHARING_SINGLE_CLAIMS = 8192, SHARING_SINGLE_INTRUSIONS = 16 };

INTERNAL_DEFINE _Alignas(CACHE_LINE) sharing_entry sharing_table[SHARING_LINES];

static pthread_mutex_t sharing_mutex = PTHREAD_MUTEX_INITIALIZER;
static struct activity_slot *sharing_owners[SHARING_MARKS];
static bool sharing_has_several; /* threads have had marks since it was last empty */
static uint16_t sharing_last_mark;

void sharing_join(struct activity *activity, bool has_mark) {
  uint32_t number = activity->number;
  if (!has_mark) return;
  activity->mark = SHARING_ALL;
  if (number < SHARING_MARKS)
    activity->mark = (uint16_t)((number | (SHARING_MARKS - 1 - number) * SHARING_MARKS) * 2);
  pthread_mutex_lock(&sharing_mutex);
  if (number < SHARING_MARKS) sharing_owners[number] = activity->slot;
  pthread_mutex_unlock(&sharing_mutex);
  atomic_fetch_or(&activity->slot->notice, activity->mark);
}

static void sharing_claim(sharing_entry *entries, size_t count, uint16_t mark) {
  for (size_t i = 0; i < count; i++)
    if (!atomic_load_explicit(&entries[i], memory_order_relaxed))
      atomic_store_explicit(&entries[i], mark, memory_order_release);
}

static void sharing_intrude(sharing_entry *entries, size_t count) {
  uint16_t marks[SHARING_BLOCK];
  size_t owners = 0;
  for (size_t i = 0; i < count; i++) {
    uint16_t mark = atomic_load_explicit(&entries[i], memory_order_relaxed);
    if (!mark || mark == SHARING_ALL) continue;
    atomic_store_explicit(&entries[i], SHARING_BUSY, memory_order_relaxed);
    if (!owners || marks[owners - 1] != mark) marks[owners++] = mark;
  }
  while (owners--)
    atomic_fetch_add(&sharing_owners[marks[owners] / 2 % SHARING_MARKS]->notice, SLOT_INTRUSION);
  clock_tick(atomic_load(&version_clock.now));
  for (size_t i = 0; i < count; i++)
    atomic_store_explicit(&entries[i], SHARING_ALL, memory_order_release);
}

NOINLINE void sharing_add(struct activity *activity, const void *addr) {
  sharing_entry *entry = sharing_of(addr);
  pthread_mutex_lock(&sharing_mutex);
  uint16_t mark = atomic_load(entry);
  uint16_t *changes = mark ? &activity->intrusions : &activity->claims;
  size_t count =
      *changes < (mark ? SHARING_SINGLE_INTRUSIONS : SHARING_SINGLE_CLAIMS) ? 1 : SHARING_BLOCK;
  sharing_entry *first = entry - (size_t)(entry - sharing_table) % count;
  if (!mark)
    sharing_claim(first, count, activity->mark);
  else if (!sharing_admits(mark, activity->mark))
    sharing_intrude(first, count);
  sharing_has_several |= sharing_last_mark && sharing_last_mark != activity->mark;
  sharing_last_mark = activity->mark;
  pthread_mutex_unlock(&sharing_mutex);
  if (*changes < 2 * SHARING_SINGLE_CLAIMS) *changes += count;
}

void sharing_forget(const struct activity *own) {
  pthread_mutex_lock(&sharing_mutex);
  if (sharing_has_several || (sharing_last_mark && sharing_last_mark != own->mark)) {
    memset((void *)sharing_table, 0, sizeof sharing_table);
    sharing_has_several = false;
    sharing_last_mark = 0;
  }
  pthread_mutex_unlock(&sharing_mutex);
}
