/* What a block calls in place of tram.h's calls on objects. Those use the caller's memory directly,
 * but in a block it may be shared, and writes to it must be undone with the rest. */
#include "barriers.h"

#define TRAM_ITM_LIBRARY
#include "../include/tram_itm.h"

/* Passes on the result of a call, and what it gave if it succeeded. */
static int objects_give(int result, void *to, const void *from, size_t size) {
  if (result == 0 && to) itm_write(to, from, size);
  return result;
}

#define GIVE(to, call) objects_give(call, to, &own, sizeof own)
#define OWN(to) ((to) ? &own : NULL)

static const char *objects_copy(const char *bytes, size_t size) {
  if (!bytes || size > PTRDIFF_MAX) return bytes;
  char *copy = itm_scratch(size);
  itm_read(copy, bytes, size);
  return copy;
}

static tram_key objects_key(tram_key key) {
  return (tram_key){objects_copy(key.bytes, (size_t)key.number), key.number};
}

int tram_itm_queue_take(tram_queue *queue, tram_word *item, double timeout) {
  tram_word own;
  return GIVE(item, tram_queue_take(queue, OWN(item), timeout));
}

int tram_itm_queue_peek(tram_queue *queue, tram_word *item, double timeout) {
  tram_word own;
  return GIVE(item, tram_queue_peek(queue, OWN(item), timeout));
}

int tram_itm_queue_length(tram_queue *queue, size_t *length) {
  size_t own;
  return GIVE(length, tram_queue_length(queue, OWN(length)));
}

int tram_itm_table_get(tram_table *table, tram_key key, tram_word *value) {
  tram_word own;
  return GIVE(value, tram_table_get(table, objects_key(key), OWN(value)));
}

int tram_itm_table_get_string(tram_table *table, tram_key key, void *buffer, size_t room,
                              size_t *size) {
  size_t own = 0;
  void *copy = buffer ? itm_scratch(room) : NULL;
  int result = GIVE(size, tram_table_get_string(table, objects_key(key), copy, room, OWN(size)));
  return result ? result : objects_give(0, buffer, copy, own < room ? own : room);
}

int tram_itm_table_set(tram_table *table, tram_key key, tram_word value) {
  return tram_table_set(table, objects_key(key), value);
}

int tram_itm_table_set_string(tram_table *table, tram_key key, const void *bytes, size_t size) {
  return tram_table_set_string(table, objects_key(key), objects_copy(bytes, size), size);
}

int tram_itm_table_remove(tram_table *table, tram_key key) {
  return tram_table_remove(table, objects_key(key));
}

int tram_itm_table_count(tram_table *table, size_t *count) {
  size_t own;
  return GIVE(count, tram_table_count(table, OWN(count)));
}

int tram_itm_promise_join(tram_promise *promise, tram_word *outcome, double timeout) {
  tram_word own;
  int result = tram_promise_join(promise, OWN(outcome), timeout);
  if (outcome && (result == 0 || result == TRAM_EREJECTED)) itm_write(outcome, &own, sizeof own);
  return result;
}

/* ---- Those that touch no memory of the caller's ---- */

int tram_itm_sleep(double seconds) { return tram_sleep(seconds); }
int tram_itm_queue_put(tram_queue *queue, tram_word item, double timeout) {
  return tram_queue_put(queue, item, timeout);
}
int tram_itm_queue_close(tram_queue *queue) { return tram_queue_close(queue); }
int tram_itm_lock_acquire(tram_lock *lock, double timeout) {
  return tram_lock_acquire(lock, timeout);
}
int tram_itm_lock_release(tram_lock *lock) { return tram_lock_release(lock); }
int tram_itm_lock_subscribe(tram_lock *lock) { return tram_lock_subscribe(lock); }
int tram_itm_cond_notify_one(tram_cond *cond) { return tram_cond_notify_one(cond); }
int tram_itm_cond_notify_all(tram_cond *cond) { return tram_cond_notify_all(cond); }
int tram_itm_cond_notify_best(tram_cond *cond) { return tram_cond_notify_best(cond); }
int tram_itm_semaphore_acquire(tram_semaphore *semaphore, double timeout) {
  return tram_semaphore_acquire(semaphore, timeout);
}
int tram_itm_semaphore_release(tram_semaphore *semaphore) {
  return tram_semaphore_release(semaphore);
}
int tram_itm_promise_resolve(tram_promise *promise, tram_word value) {
  return tram_promise_resolve(promise, value);
}
int tram_itm_promise_reject(tram_promise *promise, tram_word reason) {
  return tram_promise_reject(promise, reason);
}
tram_deferrable *tram_itm_object_deferrable(void *object) { return tram_object_deferrable(object); }
