#include "cond.h"

#include "cond_heap.h"
#include "scope.h"

static bool cond_observe(tram_tx *tx, struct shared *shared) {
  tram_cond *cond = (tram_cond *)object_of(shared);
  return tx_observe(tx, &cond->first) && tx_observe(tx, &cond->last);
}

INTERNAL_DEFINE const struct shared_type cond_type = {"cond", object_free, cond_observe, NULL};

tram_cond *cond_new(bool lifo) {
  tram_cond *cond = object_new(&cond_type, sizeof *cond);
  if (!cond) return NULL;
  cond->lifo = lifo;
  cond_heap_init(cond);
  return cond;
}

static void cond_destroy_waiter(struct shared *shared) {
  struct cond_waiter *waiter = CONTAINER_OF(shared, struct cond_waiter, shared);
  shared_release(waiter->cond);
  free(waiter);
}

static const struct shared_type cond_waiter_type = {.destroy = cond_destroy_waiter};

/* ---- The list ---- */

static bool cond_write_link(tram_tx *tx, struct cell *link, struct cond_waiter *waiter) {
  return tx_write(tx, link, (uintptr_t)waiter);
}

static bool cond_link(tram_tx *tx, tram_cond *cond, struct cond_waiter *waiter) {
  struct cell *end = cond->lifo ? &cond->first : &cond->last;
  struct cell *other_end = cond->lifo ? &cond->last : &cond->first;
  struct cond_waiter *neighbour;
  if (!cond_read_link(tx, end, &neighbour) || !cond_write_link(tx, end, waiter)) return false;
  if (!neighbour) return cond_write_link(tx, other_end, waiter);
  cell_init(cond->lifo ? &waiter->next : &waiter->previous, (uintptr_t)neighbour);
  return cond_write_link(tx, cond->lifo ? &neighbour->previous : &neighbour->next, waiter);
}

static bool cond_unlink(tram_tx *tx, struct cond_waiter *waiter) {
  tram_cond *cond = waiter->cond;
  struct cond_waiter *first, *next, *previous = NULL;
  if (!cond_read_link(tx, &cond->first, &first) || !cond_read_link(tx, &waiter->next, &next))
    return false;
  if (!cond_heap_remove(tx, waiter)) return false;
  if (waiter != first && !cond_read_link(tx, &waiter->previous, &previous)) return false;
  if (!cond_write_link(tx, previous ? &previous->next : &cond->first, next)) return false;
  if (!next) return cond_write_link(tx, &cond->last, previous);
  return !previous || cond_write_link(tx, &next->previous, previous);
}

/* ---- Notifying ---- */

int cond_notify(tram_tx *tx, tram_cond *cond, enum notification kind) {
  struct cond_waiter *waiter;
  do {
    if (!cond_read_link(tx, &cond->first, &waiter)) return TRAM_EUNWIND;
    if (!waiter) return 0;
    if (kind == NOTIFY_BEST && !cond_heap_find_best(tx, waiter, &waiter)) return TRAM_EUNWIND;
    if (!cond_unlink(tx, waiter) || !tx_write(tx, &waiter->notification, kind)) return TRAM_EUNWIND;
  } while (kind == NOTIFY_ALL);
  return 0;
}

/* ---- Waiting ---- */

int cond_enqueue(tram_tx *tx, tram_cond *cond, double priority, struct cond_waiter **waiter) {
  tx->needs_cleanup = true; /* for the wait that follows the commit */
  struct cond_waiter *made = *waiter = malloc(sizeof *made);
  if (!made) return TRAM_ENOMEM;
  *made = (struct cond_waiter){.cond = cond, .priority = priority};
  shared_init(&made->shared, &cond_waiter_type, sizeof *made);
  shared_retain(&cond->object.shared);
  return tx_adopt(tx, shared_release, made) && cond_link(tx, cond, made) ? 0 : TRAM_EUNWIND;
}

int cond_enqueue_unlocking(tram_tx *tx, tram_cond *cond, double priority,
                           struct cond_waiter **waiter, tram_lock *lock, uint64_t *holds) {
  *holds = LATCH_MAX_DEPTH;
  int result = object_subscribe(tx, &lock->object);
  if (result == 0) result = lock_release(tx, lock, holds);
  return result ? result : cond_enqueue(tx, cond, priority, waiter);
}

int cond_is_notified(tram_tx *tx, void *arg) {
  struct cond_waiter *waiter = arg;
  uint64_t notification;
  if (!tx_read(tx, &waiter->notification, &notification)) return TRAM_EUNWIND;
  return notification == NOT_NOTIFIED ? NOT_READY : 0;
}

void cond_commit_and_wait(tram_tx *tx, tram_cond *cond, double priority, struct continuation then) {
  /* Joining a locked cond shows nothing of it. The wait that follows subscribes, under its timeout.
   */
  int result = tx->cannot_split ? TRAM_EENCLOSED : cond_enqueue(tx, cond, priority, &then.waiter);
  if (result == 0) {
    tx->post_commit.continuation = then;
    attempt_stop(&tx->attempt, ATTEMPT_SPLIT);
  } else {
    tx_stop_for(tx, result);
  }
}

struct cond_leaving {
  struct cond_waiter *waiter;
  bool unheard;
  uint64_t notification;
};

static int cond_leave_step(tram_tx *tx, void *arg) {
  struct cond_leaving *leaving = arg;
  struct cond_waiter *waiter = leaving->waiter;
  if (!tx_read(tx, &waiter->notification, &leaving->notification)) return TRAM_EUNWIND;
  if (leaving->notification == NOT_NOTIFIED) return cond_unlink(tx, waiter) ? 0 : TRAM_EUNWIND;
  if (!leaving->unheard || leaving->notification == NOTIFY_ALL) return 0;
  return cond_notify(tx, waiter->cond, (enum notification)leaving->notification);
}

static int cond_notify_first(tram_tx *tx, void *cond) { return cond_notify(tx, cond, NOTIFY_ONE); }

bool cond_leave(tram_tx *tx, struct cond_waiter *waiter, bool unheard) {
  struct cond_leaving leaving = {waiter, unheard, cell_committed(&waiter->notification)};
  /* Only the search for the best can need memory. Without it, the first will have to do. */
  if ((unheard || leaving.notification == NOT_NOTIFIED) &&
      scope_run(tx, SCOPE_OBJECTS_ONLY, cond_leave_step, &leaving) == TRAM_ENOMEM)
    scope_run(tx, SCOPE_OBJECTS_ONLY, cond_notify_first, waiter->cond);
  tx_reclaim(tx, &waiter->shared);
  return leaving.notification != NOT_NOTIFIED;
}
