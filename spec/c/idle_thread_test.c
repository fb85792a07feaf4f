/* Memory follows the live data, whatever other threads do. */
#include "heap.h"

enum { MEGABYTE = 1 << 20 };

static tram_key integer(int64_t number) { return (tram_key){.number = number}; }

static int insert_and_remove(void *table) {
  int result = 0;
  for (int64_t i = 1000; i < 100000 && !result; i++)
    result = tram_table_set(table, integer(i), 1) || tram_table_remove(table, integer(i));
  return result;
}

TEST(a_table_is_swept_while_the_thread_that_filled_it_is_outside_tram) {
  for (int keys = 10; keys <= 1000; keys *= 10) {
    size_t before = heap_in_use();
    tram_table *table = tram_table_new();
    for (int i = 0; i < keys; i++) assert_ok(tram_table_set(table, integer(i), 1));
    assert_ok(finish(start(insert_and_remove, table)));
    assert_in_range(heap_in_use(), 0, before + MEGABYTE);
    tram_release(table);
  }
}

static int free_a_block(tram_tx *tx, void *size) {
  tram_free(tx, tram_alloc(tx, *(size_t *)size));
  return 0;
}

static int free_many_blocks(void) {
  int result = 0;
  for (int i = 0; i < 2000 && !result; i++) result = tram_atomic(free_a_block, &(size_t){64});
  return result;
}

/* Too little for its own thread to flush. */
static int free_a_block_and_halt(void *stop) {
  return tram_atomic(free_a_block, &(size_t){MEGABYTE / 10}) + halt_at(stop);
}

TEST(the_garbage_of_threads_outside_tram_is_freed_by_one_that_goes_on) {
  enum { THREADS = 30 };
  size_t before = heap_in_use();
  struct stop stops[THREADS] = {0};
  struct thread *threads[THREADS];
  for (size_t i = 0; i < THREADS; i++) {
    threads[i] = start(free_a_block_and_halt, &stops[i]);
    SPIN_UNTIL(stops[i].reached);
  }
  assert_ok(free_many_blocks());
  size_t after = heap_in_use();
  for (size_t i = 0; i < THREADS; i++) stops[i].lifted = true;
  assert_ok(count_failures(threads, THREADS));
  assert_in_range(after, 0, before + MEGABYTE);
}

RUN_CASES("idle_thread", CASE(the_garbage_of_threads_outside_tram_is_freed_by_one_that_goes_on),
          CASE(a_table_is_swept_while_the_thread_that_filled_it_is_outside_tram))
