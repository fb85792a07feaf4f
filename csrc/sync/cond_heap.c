#include "cond_heap.h"

void cond_heap_init(tram_cond *cond) {
  cell_init(&cond->heap.next, (uintptr_t)&cond->heap);
  cell_init(&cond->heap.previous, (uintptr_t)&cond->heap);
}

static bool heap_read(tram_tx *tx, struct cell *cell, struct heap_link **link) {
  uint64_t word = 0;
  bool running = tx_read(tx, cell, &word);
  *link = (struct heap_link *)(uintptr_t)word;
  return running;
}

static bool heap_join(tram_tx *tx, struct heap_link *left, struct heap_link *right) {
  return tx_write(tx, &left->next, (uintptr_t)right) &&
         tx_write(tx, &right->previous, (uintptr_t)left);
}

static bool heap_cut(tram_tx *tx, struct heap_link *first, struct heap_link *last) {
  struct heap_link *before, *after;
  return heap_read(tx, &first->previous, &before) && heap_read(tx, &last->next, &after) &&
         heap_join(tx, before, after);
}

/* Puts the waiter, with all that is between its brackets, in front of `place`. */
static bool heap_paste(tram_tx *tx, struct cond_waiter *waiter, struct heap_link *place) {
  struct heap_link *before;
  return heap_read(tx, &place->previous, &before) && heap_join(tx, before, &waiter->open) &&
         heap_join(tx, &waiter->close, place);
}

static bool heap_move(tram_tx *tx, struct cond_waiter *waiter, struct heap_link *place) {
  return heap_cut(tx, &waiter->open, &waiter->close) && heap_paste(tx, waiter, place);
}

bool cond_heap_remove(tram_tx *tx, struct cond_waiter *waiter) {
  uint64_t rank;
  return tx_read(tx, &waiter->rank, &rank) &&
         (!rank || (heap_cut(tx, &waiter->open, &waiter->open) &&
                    heap_cut(tx, &waiter->close, &waiter->close)));
}

static bool heap_step_to_older(tram_tx *tx, const struct cond_waiter *first,
                               struct cond_waiter **waiter) {
  if ((*waiter)->cond->lifo) return cond_read_link(tx, &(*waiter)->next, waiter);
  if (*waiter != first) return cond_read_link(tx, &(*waiter)->previous, waiter);
  *waiter = NULL;
  return true;
}

/* Those that are not in the heap yet are the latest to have come. */
static bool heap_add_newcomers(tram_tx *tx, struct cond_waiter *first) {
  tram_cond *cond = first->cond;
  struct cond_waiter *newest = first;
  uint64_t count = 0, rank = 0;
  if (!cond->lifo && !cond_read_link(tx, &cond->last, &newest)) return false;
  for (struct cond_waiter *waiter = newest; waiter && !rank; count += !rank)
    if (!tx_read(tx, &waiter->rank, &rank) || !heap_step_to_older(tx, first, &waiter)) return false;
  if (!count) return true;
  if (!tx_read(tx, &cond->ranks, &rank) || !tx_write(tx, &cond->ranks, rank + count)) return false;
  for (struct cond_waiter *waiter = newest; waiter && count; count--)
    if (!tx_write(tx, &waiter->rank, rank + count) ||
        !heap_join(tx, &waiter->open, &waiter->close) || !heap_paste(tx, waiter, &cond->heap) ||
        !heap_step_to_older(tx, first, &waiter))
      return false;
  return true;
}

/* Puts the worse of two roots under the better, which goes to the end. */
static bool heap_pair(tram_tx *tx, struct cond_waiter *a, struct cond_waiter *b) {
  uint64_t a_rank, b_rank;
  if (!tx_read(tx, &a->rank, &a_rank) || !tx_read(tx, &b->rank, &b_rank)) return false;
  bool a_wins =
      a->priority != b->priority ? a->priority > b->priority : (a_rank > b_rank) == a->cond->lifo;
  struct cond_waiter *better = a_wins ? a : b;
  return heap_move(tx, a_wins ? b : a, &better->close) && heap_move(tx, better, &a->cond->heap);
}

bool cond_heap_find_best(tram_tx *tx, struct cond_waiter *first, struct cond_waiter **best) {
  struct heap_link *heap = &first->cond->heap, *root, *next;
  if (!heap_add_newcomers(tx, first)) return false;
  do {
    if (!heap_read(tx, &heap->next, &root)) return false;
    *best = CONTAINER_OF(root, struct cond_waiter, open);
    if (!heap_read(tx, &(*best)->close.next, &next)) return false;
  } while (next != heap && heap_pair(tx, *best, CONTAINER_OF(next, struct cond_waiter, open)));
  return next == heap;
}
