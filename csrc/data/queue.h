/* A FIFO queue of values, bounded or not.
 *
 * Items lie in a chain of segments. A putter fills the next slot and a taker only reads it, so the
 * slots' cache lines travel one way. Each end counts its items in a cell that the other end never
 * writes, except to close the queue. Takers learn of an item from its slot, and putters look at the
 * takers' count only when the room they last saw is used up. So a put and a take do not conflict.
 *
 * Operations return 0, TRAM_ECLOSED, NOT_READY or TRAM_EUNWIND (see sync/timeout.h). */
#ifndef TRAM_DATA_QUEUE_H
#define TRAM_DATA_QUEUE_H

#include "../sync/gate.h"
#include "../sync/timeout.h"
#include "var.h"

/* A slot is nil until its item is put, and never changes again; nor does `next`, once set. */
struct segment {
  uint64_t first, end; /* the numbers of its items */
  struct cell next;
  struct cell slots[];
};

/* `segment` holds the slot of the end's next item, and changes only together with `count`. */
struct queue_end {
  struct cell count; /* items so far, times two, plus QUEUE_CLOSED */
  struct cell segment;
};

enum { QUEUE_CLOSED = 1, QUEUE_ONE_ITEM = 2 };

struct tram_queue {
  struct object object;
  uint64_t capacity; /* or TRAM_UNBOUNDED */
  _Alignas(CACHE_LINE) struct queue_end head;
  _Alignas(CACHE_LINE) struct queue_end tail;
  struct cell room_until; /* items below this number are known to fit; changes with tail.count */
};

INTERNAL_EXTERN const struct shared_type queue_type;

/* NULL if out of memory. */
INTERNAL tram_queue *queue_new(uint64_t capacity);

/* If the put commits, it takes over the caller's reference to `item`, which is not nil. */
INTERNAL int queue_put(tram_tx *tx, tram_queue *queue, value_t item);

/* All or none, of at most the capacity. The queue takes references of its own. */
INTERNAL int queue_put_all(tram_tx *tx, tram_queue *queue, const value_t *items, size_t count);

/* Takes from one to `most` items, borrowed until the attempt ends. If `is_alone`, the transaction
 * does nothing else, and so need not conflict with a put that comes after it has looked. */
INTERNAL int queue_take_many(tram_tx *tx, tram_queue *queue, value_t *items, size_t most,
                             size_t *taken, bool is_alone);

/* The first item, borrowed until the attempt ends; it is taken if `remove`. */
INTERNAL int queue_get(tram_tx *tx, tram_queue *queue, value_t *item, bool remove);

INTERNAL int queue_close(tram_tx *tx, tram_queue *queue);
INTERNAL int queue_length(tram_tx *tx, tram_queue *queue, uint64_t *length);

#endif
