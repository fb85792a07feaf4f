#include "queue.h"

#include "../os/hash.h"

/* Segments double in size, so that a queue which carries little stays small. */
enum { SEGMENT_SMALLEST = 4, SEGMENT_LARGEST = 128, LONG_QUEUE = 4096 };

static size_t segment_bytes(uint64_t slots) {
  return sizeof(struct segment) + (size_t)slots * sizeof(struct cell);
}

static struct segment *segment_new(uint64_t first, uint64_t slots) {
  struct segment *segment = calloc(1, segment_bytes(slots));
  if (!segment) return NULL;
  segment->first = first;
  segment->end = first + slots;
  return segment;
}

static struct segment *segment_at(uint64_t word) { return (struct segment *)(uintptr_t)word; }

static tram_queue *queue_of(struct shared *shared) {
  return CONTAINER_OF(shared, tram_queue, object.shared);
}

static void queue_traverse(struct shared *shared, struct visitor *visitor) {
  tram_queue *queue = queue_of(shared);
  uint64_t number = cell_committed(&queue->head.count) / QUEUE_ONE_ITEM;
  struct segment *segment = segment_at(cell_committed(&queue->head.segment));
  for (; segment; segment = segment_at(cell_committed(&segment->next)))
    for (; number < segment->end; number++)
      visit_cell(visitor, &segment->slots[number - segment->first]);
}

static void queue_destroy(struct shared *shared) {
  tram_queue *queue = queue_of(shared);
  cycles_forget(&queue->object);
  queue_traverse(shared, &(struct visitor){.visit = visit_release, .clears = true});
  for (struct segment *segment = segment_at(cell_private(&queue->head.segment)); segment;) {
    struct segment *next = segment_at(cell_private(&segment->next));
    free(segment);
    segment = next;
  }
  lines_free(queue);
}

static bool queue_observe(tram_tx *tx, struct shared *shared) {
  return tx_observe(tx, &queue_of(shared)->head.count) &&
         tx_observe(tx, &queue_of(shared)->tail.count);
}

INTERNAL_DEFINE const struct shared_type queue_type = {"queue", queue_destroy, queue_observe,
                                                       queue_traverse};

tram_queue *queue_new(uint64_t capacity) {
  tram_queue *queue = lines_alloc(sizeof *queue);
  struct segment *segment = segment_new(0, SEGMENT_SMALLEST);
  if (!queue || !segment) {
    lines_free(queue);
    free(segment);
    return NULL;
  }
  object_init(&queue->object, &queue_type, sizeof *queue + segment_bytes(SEGMENT_LARGEST));
  /* The counts cannot reach a larger capacity. */
  queue->capacity = capacity < UINT64_MAX / 4 ? capacity : TRAM_UNBOUNDED;
  cell_init(&queue->head.count, 0);
  cell_init(&queue->tail.count, 0);
  cell_init(&queue->head.segment, (uintptr_t)segment);
  cell_init(&queue->tail.segment, (uintptr_t)segment);
  cell_init(&queue->room_until, queue->capacity ? queue->capacity : UINT64_MAX);
  return queue;
}

/* ---- Waiting. Both counts only grow, so in each test the order of the two loads makes a false
 * answer true of the moment of the second. ---- */

static bool queue_has_item(struct shared *shared) {
  uint64_t taken = cell_committed(&queue_of(shared)->head.count);
  uint64_t given = cell_committed(&queue_of(shared)->tail.count);
  return given != taken || (given & QUEUE_CLOSED);
}

static bool queue_has_room(struct shared *shared) {
  uint64_t given = cell_committed(&queue_of(shared)->tail.count);
  uint64_t taken = cell_committed(&queue_of(shared)->head.count);
  return given < taken + queue_of(shared)->capacity * QUEUE_ONE_ITEM || (taken & QUEUE_CLOSED);
}

static const struct gate_type queue_item_gate = {.cell_offset = offsetof(tram_queue, tail.count),
                                                 .is_open = queue_has_item};
static const struct gate_type queue_room_gate = {.cell_offset = offsetof(tram_queue, head.count),
                                                 .is_open = queue_has_room};

/* An attempt that emptied or filled the queue itself needs more than one item or place, and one
 * who waits in turn could be passed over for good. So it wakes on any change to what it read. */
static NOINLINE int queue_not_ready(tram_tx *tx, tram_queue *queue, struct queue_end *own_end,
                                    size_t mark, const struct gate_type *gate) {
  if (tx_has_written(tx, &own_end->count)) return NOT_READY;
  return gate_not_ready(tx, mark, gate, &queue->object.shared);
}

/* ---- Waiting for several places, at a sorted gate. The turn goes to the one that has waited
 * longest of those that fit, and each put leaves it to fewer of the rest. ---- */

struct demand {
  struct shared shared;
  tram_queue *queue; /* counted */
  uint64_t size, ticket;
};

static const struct demand *demand_of(const struct shared *shared) {
  return CONTAINER_OF(shared, const struct demand, shared);
}

static void demand_destroy(struct shared *shared) {
  shared_release(demand_of(shared)->queue);
  free(shared);
}

/* A commit calls this while it has orecs locked, so it cannot wait for the putters' count. That
 * only grows, and is stored only by commits, so an old one can only make the answer 0 in error. */
static int demand_locate(const struct shared *shared, uint64_t taken) {
  const struct demand *demand = demand_of(shared);
  uint64_t end = cell_private(&demand->queue->tail.count) / QUEUE_ONE_ITEM + demand->size;
  return end <= taken / QUEUE_ONE_ITEM + demand->queue->capacity || (taken & QUEUE_CLOSED) ? 0 : -1;
}

static bool demand_is_met(struct shared *shared) {
  return demand_locate(shared, cell_committed(&demand_of(shared)->queue->head.count)) == 0;
}

/* Those of one size are shuffled, or their priorities would unbalance the tree. */
static int demand_compare(const struct shared *first, const struct shared *second) {
  const struct demand *a = demand_of(first), *b = demand_of(second);
  if (a->size != b->size) return a->size > b->size ? 1 : -1;
  uint64_t a_place = hash_word(0, a->ticket), b_place = hash_word(0, b->ticket);
  return (a_place > b_place) - (a_place < b_place);
}

static uint64_t demand_priority(const struct shared *shared) { return ~demand_of(shared)->ticket; }

static NOINLINE int queue_await_places(tram_tx *tx, tram_queue *queue, uint64_t size, size_t mark) {
  static const struct shared_type type = {.destroy = demand_destroy};
  static const struct gate_type gate = {.is_open = demand_is_met,
                                        .compare = demand_compare,
                                        .locate = demand_locate,
                                        .takes_turns = true,
                                        .priority = demand_priority};
  static _Atomic uint64_t tickets;
  struct cell *cell = &queue->head.count;
  /* The committed counts say nothing about the attempt's own. */
  if (tx_has_written(tx, cell) || tx_has_written(tx, &queue->tail.count)) return NOT_READY;
  struct demand *demand = malloc(sizeof *demand);
  if (!demand) return tx_fail(tx, TRAM_ENOMEM), TRAM_EUNWIND;
  *demand = (struct demand){.queue = queue, .size = size, .ticket = atomic_fetch_add(&tickets, 1)};
  shared_init(&demand->shared, &type, sizeof *demand);
  shared_retain(&queue->object.shared);
  if (!tx_keep(tx, shared_release, demand)) return TRAM_EUNWIND;
  return gate_wait_at(tx, mark, (struct gate){&gate, &demand->shared, &cell->orec, &cell->value});
}

/* ---- Operations ---- */

/* These two return the next segment, or NULL if the attempt has stopped. */

static NOINLINE struct segment *queue_add_segment(tram_tx *tx, tram_queue *queue,
                                                  struct segment *last) {
  uint64_t slots = last->end - last->first;
  struct segment *next = segment_new(last->end, slots < SEGMENT_LARGEST ? slots * 2 : slots);
  if (!next) return tx_fail(tx, TRAM_ENOMEM), NULL;
  /* In a queue that keeps flowing, a new segment only takes the place of an old one. */
  if (queue->capacity - 1 >= LONG_QUEUE) {
    uint64_t backlog = last->end - cell_private(&queue->head.count) / QUEUE_ONE_ITEM;
    if (backlog > LONG_QUEUE && backlog < SIZE_MAX / 64) {
      growth_add(tx, segment_bytes(slots));
      shared_reweigh(&queue->object.shared, segment_bytes(backlog));
    }
  }
  bool running = tx_adopt(tx, free, next) && tx_write(tx, &last->next, (uintptr_t)next) &&
                 tx_write(tx, &queue->tail.segment, (uintptr_t)next);
  return running ? next : NULL;
}

static NOINLINE struct segment *queue_drop_segment(tram_tx *tx, tram_queue *queue,
                                                   struct segment *first) {
  uint64_t next;
  bool running = tx_read(tx, &first->next, &next) && tx_write(tx, &queue->head.segment, next) &&
                 tx_retire(tx, free, first, segment_bytes(first->end - first->first));
  return running ? segment_at(next) : NULL;
}

/* Sets `*number` to that of the first of `size` items that fit. */
INLINE int queue_find_room(tram_tx *tx, tram_queue *queue, uint64_t size, uint64_t *number,
                           struct segment **segment) {
  size_t mark = tx_read_mark(tx);
  uint64_t count, room_until, last;
  if (!tx_read(tx, &queue->tail.count, &count)) return TRAM_EUNWIND;
  if (count & QUEUE_CLOSED) return TRAM_ECLOSED;
  *number = count / QUEUE_ONE_ITEM;
  size_t after_count = tx_read_mark(tx);
  if (!tx_read(tx, &queue->room_until, &room_until)) return TRAM_EUNWIND;
  if (*number + size > room_until) {
    uint64_t taken;
    if (!tx_read(tx, &queue->head.count, &taken)) return TRAM_EUNWIND;
    room_until = taken / QUEUE_ONE_ITEM + queue->capacity;
    if (*number + size > room_until)
      return size > 1 ? queue_await_places(tx, queue, size, mark)
                      : queue_not_ready(tx, queue, &queue->tail, mark, &queue_room_gate);
    if (!tx_write(tx, &queue->room_until, room_until)) return TRAM_EUNWIND;
  }
  if (!tx_read(tx, &queue->tail.segment, &last)) return TRAM_EUNWIND;
  /* While the count stands, so does the rest: takers can only make more room. */
  tx_forget_reads(tx, after_count);
  *segment = segment_at(last);
  return tx_write(tx, &queue->tail.count, count + size * QUEUE_ONE_ITEM) ? 0 : TRAM_EUNWIND;
}

/* Returns the segment of the next slot, or NULL if the attempt has stopped. */
INLINE struct segment *queue_fill(tram_tx *tx, tram_queue *queue, struct segment *segment,
                                  uint64_t number, value_t item) {
  cycles_note(tx, &queue->object, item);
  if (!tx_write(tx, &segment->slots[number - segment->first], item)) return NULL;
  return likely(number + 1 < segment->end) ? segment : queue_add_segment(tx, queue, segment);
}

int queue_put(tram_tx *tx, tram_queue *queue, value_t item) {
  uint64_t number = 0;
  struct segment *segment = NULL;
  int result = queue_find_room(tx, queue, 1, &number, &segment);
  return result ? result : queue_fill(tx, queue, segment, number, item) ? 0 : TRAM_EUNWIND;
}

int queue_put_all(tram_tx *tx, tram_queue *queue, const value_t *items, size_t count) {
  uint64_t number = 0;
  struct segment *segment = NULL;
  int result = queue_find_room(tx, queue, count, &number, &segment);
  for (size_t i = 0; i < count && !result; i++) {
    value_retain(items[i]);
    if (!tx_adopt_value(tx, items[i]) ||
        !(segment = queue_fill(tx, queue, segment, number + i, items[i])))
      result = TRAM_EUNWIND;
  }
  return result;
}

INLINE int queue_find_item(tram_tx *tx, tram_queue *queue, value_t *item, uint64_t *count,
                           struct segment **segment) {
  size_t mark = tx_read_mark(tx);
  uint64_t first;
  if (!tx_read(tx, &queue->head.count, count)) return TRAM_EUNWIND;
  size_t after_count = tx_read_mark(tx);
  if (!tx_read(tx, &queue->head.segment, &first)) return TRAM_EUNWIND;
  *segment = segment_at(first);
  if (!tx_read(tx, &(*segment)->slots[*count / QUEUE_ONE_ITEM - (*segment)->first], item))
    return TRAM_EUNWIND;
  if (*item == VALUE_NIL) {
    if (*count & QUEUE_CLOSED) return TRAM_ECLOSED;
    return queue_not_ready(tx, queue, &queue->head, mark, &queue_item_gate);
  }
  tx_forget_reads(tx, after_count);
  return 0;
}

int queue_get(tram_tx *tx, tram_queue *queue, value_t *item, bool remove) {
  uint64_t count = 0;
  struct segment *segment = NULL;
  int result = queue_find_item(tx, queue, item, &count, &segment);
  if (result || !remove) return result;
  bool running =
      tx_write(tx, &queue->head.count, count + QUEUE_ONE_ITEM) && tx_retire_value(tx, *item) &&
      (count / QUEUE_ONE_ITEM + 1 < segment->end || queue_drop_segment(tx, queue, segment));
  return running ? 0 : TRAM_EUNWIND;
}

int queue_take_many(tram_tx *tx, tram_queue *queue, value_t *items, size_t most, size_t *taken,
                    bool is_alone) {
  uint64_t count = 0;
  struct segment *segment = NULL;
  int result = queue_find_item(tx, queue, items, &count, &segment);
  if (result) return result;
  uint64_t number = count / QUEUE_ONE_ITEM;
  for (*taken = 0;;) {
    if (!tx_retire_value(tx, items[(*taken)++]) ||
        (++number == segment->end && !(segment = queue_drop_segment(tx, queue, segment))))
      return TRAM_EUNWIND;
    if (*taken == most) break;
    size_t mark = tx_read_mark(tx);
    if (!tx_read(tx, &segment->slots[number - segment->first], &items[*taken])) return TRAM_EUNWIND;
    bool is_end = items[*taken] == VALUE_NIL;
    if (!is_end || is_alone) tx_forget_reads(tx, mark);
    if (is_end) break;
  }
  return tx_write(tx, &queue->head.count, count + *taken * QUEUE_ONE_ITEM) ? 0 : TRAM_EUNWIND;
}

static bool queue_close_end(tram_tx *tx, struct queue_end *end) {
  uint64_t count;
  return tx_read(tx, &end->count, &count) && tx_write(tx, &end->count, count | QUEUE_CLOSED);
}

int queue_close(tram_tx *tx, tram_queue *queue) {
  return queue_close_end(tx, &queue->head) && queue_close_end(tx, &queue->tail) ? 0 : TRAM_EUNWIND;
}

int queue_length(tram_tx *tx, tram_queue *queue, uint64_t *length) {
  uint64_t taken, given;
  if (!tx_read(tx, &queue->head.count, &taken) || !tx_read(tx, &queue->tail.count, &given))
    return TRAM_EUNWIND;
  *length = (given - taken) / QUEUE_ONE_ITEM;
  return 0;
}
