/* A program with no Lua, in the part that C99 and C++ have in common. It prints "42 1". */
#include <stdio.h>
#include <tram.h>

static tram_word total;

static int add_forty(tram_tx *tx, void *queue) {
  tram_store(tx, &total, tram_load(tx, &total) + 40);
  return tram_queue_put((tram_queue *)queue, 2, 0);
}

static int add_item(tram_queue *queue) {
  int status = 1;
  TRAM_BEGIN_STATUS(tx, &status)
    tram_word item = 0;
    if (tram_queue_take(queue, &item, 0) == 0) tram_store(tx, &total, tram_load(tx, &total) + item);
  TRAM_END
  return status;
}

int main(void) {
  tram_queue *queue = tram_queue_new(TRAM_UNBOUNDED);
  if (tram_atomic(add_forty, queue) || add_item(queue)) return 1;
  printf("%lu %lu\n", (unsigned long)total, (unsigned long)tram_stat(TRAM_OBJECTS));
  tram_release(queue);
  return 0;
}
