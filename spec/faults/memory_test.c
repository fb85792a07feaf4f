/* Each allocation of each C call fails in turn, on a thread that is new to Tram. */
#include "waits.h"

#include <limits.h>

#define BIG (UINTPTR_MAX / 3) /* a word that needs a box */

static int store_body(tram_tx *tx, void *arg) {
  struct world *w = arg;
  tram_word copy[8];
  uint64_t *wide = (uint64_t *)(void *)w->words;
  for (int i = 0; i < WORDS; i++) tram_store(tx, &w->words[i], tram_load(tx, &w->words[i]) + 1);
  tram_store_u8(tx, (uint8_t *)wide, tram_load_u8(tx, (uint8_t *)wide) + 1);
  tram_store_u16(tx, (uint16_t *)wide, tram_load_u16(tx, (uint16_t *)wide) + 1);
  tram_store_u32(tx, (uint32_t *)wide, tram_load_u32(tx, (uint32_t *)wide) + 1);
  tram_store_u64(tx, wide, tram_load_u64(tx, wide) + 1);
  tram_store_double(tx, (double *)(wide + 1), tram_load_double(tx, (double *)wide));
  tram_load_bytes(tx, copy, (char *)wide + 1, sizeof copy);
  tram_store_bytes(tx, (char *)wide + 99, copy, sizeof copy);
  return 0;
}

static int nested_body(tram_tx *tx, void *w) {
  store_body(tx, w);
  return tram_atomic_with(&(tram_options){.flags = TRAM_NO_PRIVATIZE}, store_body, w);
}

static int swap_body(tram_tx *tx, void *arg) {
  struct world *w = arg;
  for (int i = 0; i < 20; i++) {
    tram_free(tx, tram_load_ptr(tx, &w->block));
    tram_store_ptr(tx, &w->block, tram_alloc(tx, 100));
  }
  return 0;
}

static int irrevocable_body(tram_tx *tx, void *w) {
  tram_irrevocable(tx);
  return store_body(tx, w);
}

static int count_call(void *word) { return ++*(tram_word *)word != 1; }

static int defer_body(tram_tx *tx, void *arg) {
  struct world *w = arg;
  tram_deferrable *locked[] = {&w->deferrable, tram_object_deferrable(w->items)};
  for (int i = 0; i < 12; i++) tram_atomic_defer(tx, count_call, &w->words[i], locked, 2);
  return swap_body(tx, w);
}

static int objects_body(tram_tx *tx, void *arg) {
  struct world *w = arg;
  tram_word item;
  int result = tram_lock_subscribe(w->lock);
  if (!result) result = tram_queue_take(w->items, &item, 0);
  for (int i = 1; i < 70 && !result; i++) {
    result = tram_queue_put(w->empty, item, 0);
    if (!result && i < 20) result = tram_table_set(w->table, (tram_key){NULL, i}, item);
  }
  return (void)tx, result;
}

static int run_block(struct world *w) {
  int status;
  TRAM_BEGIN_STATUS(tx, &status)
    store_body(tx, w);
  TRAM_END
  return status;
}

static int run_constructors(void) {
  struct world other;
  bool made = world_make_objects(&other);
  tram_retain(other.items);
  tram_release(other.items);
  world_close(&other);
  return made ? 0 : TRAM_ENOMEM;
}

static int run_lock(struct world *w) {
  int result = tram_lock_acquire(w->lock, 0);
  if (!result) CHECK(tram_lock_release(w->lock) == 0);
  return result;
}

#define LONG_KEY ((tram_key){"a long key", 10})
#define FIRST_KEY ((tram_key){NULL, 0})

#define CALLS(X)                                                                                   \
  X(stores, tram_atomic(store_body, w))                                                            \
  X(nesting, tram_atomic(nested_body, w))                                                          \
  X(block, run_block(w))                                                                           \
  X(or_else, tram_or_else(retry_body, w->words, nested_body, w))                                   \
  X(alloc_and_free, tram_atomic(swap_body, w))                                                     \
  X(irrevocable, tram_atomic(irrevocable_body, w))                                                 \
  X(defer, tram_atomic(defer_body, w))                                                             \
  X(objects_in_a_body, tram_atomic(objects_body, w))                                               \
  X(constructors, ((void)w, run_constructors()))                                                   \
  X(queue_put, tram_queue_put(w->empty, BIG, 0))                                                   \
  X(queue_take, tram_queue_take(w->items, &(tram_word){0}, 0))                                     \
  X(queue_peek, tram_queue_peek(w->items, &(tram_word){0}, 0))                                     \
  X(queue_length, tram_queue_length(w->items, &(size_t){0}))                                       \
  X(queue_close, tram_queue_close(w->empty))                                                       \
  X(table_get, tram_table_get(w->table, FIRST_KEY, &(tram_word){0}))                               \
  X(table_get_string, tram_table_get_string(w->table, LONG_KEY, (char[4]){0}, 4, &(size_t){0}))    \
  X(table_set_string, tram_table_set_string(w->table, LONG_KEY, "a long value", 12))               \
  X(table_remove, tram_table_remove(w->table, FIRST_KEY))                                          \
  X(table_count, tram_table_count(w->table, &(size_t){0}))                                         \
  X(lock, run_lock(w))                                                                             \
  X(notify_one, tram_cond_notify_one(w->cond))                                                     \
  X(notify_all, tram_cond_notify_all(w->cond))                                                     \
  X(notify_best, tram_cond_notify_best(w->cond))                                                   \
  X(semaphore_acquire, tram_semaphore_acquire(w->permit, 0))                                       \
  X(semaphore_release, tram_semaphore_release(w->barred))                                          \
  X(promise_resolve, tram_promise_resolve(w->open, BIG))                                           \
  X(promise_reject, tram_promise_reject(w->open, BIG))

#define DEFINE(name, expression)                                                                   \
  static int call_##name(struct world *w, double seconds) { return (void)seconds, (expression); }
#define LIST(name, expression) {#name, call_##name},

CALLS(DEFINE)
static const struct call calls[] = {CALLS(LIST)};

struct trial {
  const struct call *call;
  struct world world;
  long nth, count, refused;
  int result;
  uint64_t state, before;
};

static void *inspect(void *arg) {
  struct trial *trial = arg;
  trial->state = world_state(&trial->world);
  return NULL;
}

static void *attempt(void *arg) {
  const double moment = 0.0003; /* long enough for a call to go to sleep */
  struct trial *trial = arg;
  inject_arm(MEMORY, trial->nth, trial->count);
  trial->result = trial->call->make(&trial->world, moment);
  trial->refused = inject_disarm();
  join_thread(start_thread(inspect, trial));
  if (trial->result != TRAM_ENOMEM) return NULL;
  CHECK(trial->refused && trial->state == trial->before);
  trial->result = trial->call->make(&trial->world, moment);
  return inspect(trial);
}

static struct trial run_trial(const struct call *call, long nth, long count) {
  struct trial trial = {.call = call, .nth = nth, .count = count};
  world_open(&trial.world);
  trial.before = world_state(&trial.world);
  join_thread(start_thread(attempt, &trial));
  world_close(&trial.world);
  CHECK(tram_stat(TRAM_OBJECTS) == 0);
  return trial;
}

static long sweep(const struct call *call) {
  const long counts[] = {1, LONG_MAX};
  long runs = 0;
  printf("# %s\n", call->name);
  struct trial undisturbed = run_trial(call, 1, 0), trial;
  for (size_t i = 0; i < COUNT(counts); i++) {
    long nth = 0;
    do {
      trial = run_trial(call, ++nth, counts[i]);
      CHECK(trial.result == undisturbed.result && trial.state == undisturbed.state);
      runs += trial.refused > 0;
    } while (trial.refused);
  }
  CHECK(runs > 0);
  test_passed(call->name);
  return runs;
}

/* The release cannot be noted for later, and cannot happen at once. */
static int release_body(tram_tx *tx, void *queue) {
  inject_arm(MEMORY, 1, LONG_MAX);
  tram_release(queue);
  CHECK(inject_disarm() > 0 && tram_stat(TRAM_OBJECTS) == 1);
  return (void)tx, 0;
}

static void *release_in_body(void *queue) {
  CHECK(tram_atomic(release_body, queue) == 0);
  return NULL;
}

int main(void) {
  long runs = 0;
  for (size_t i = 0; i < COUNT(calls); i++) runs += sweep(&calls[i]);
  for (size_t i = 0; i < COUNT(waits); i++) runs += sweep(&waits[i]);
  printf("# total: %ld runs with a refusal\n", runs);

  join_thread(start_thread(release_in_body, tram_queue_new(1)));
  CHECK(tram_stat(TRAM_OBJECTS) == 0);
  test_passed("an object released with no memory is freed after the running attempts");
  return tests_end();
}
