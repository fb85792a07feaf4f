/* The calls of tram_itm.h that wait and defer. What their arguments point to may be shared,
 * and so is read through barriers. */
#include "abi.h"
#include "barriers.h"
#include "block.h"

#define TRAM_ITM_LIBRARY
#include "../include/tram_itm.h"

void tram_itm_is_included(void) { atomic_store(&itm_calls_tram, true); }

int tram_itm_status(void) { return itm.status; }

static void *waiting_copy(const void *items, size_t count, size_t size) {
  if (!items || !count) return NULL;
  void *copy = itm_scratch(count <= SIZE_MAX / size ? count * size : SIZE_MAX);
  itm_read(copy, items, count * size);
  return copy;
}

void tram_itm_retry(void) { tram_retry(itm_require(__func__)); }

void tram_itm_await(const tram_span *spans, size_t count) {
  tram_tx *tx = itm_require(__func__);
  tram_await(tx, waiting_copy(spans, count, sizeof *spans), count);
}

struct waiting_predicate {
  int (*clone)(const void *arg);
  const void *arg;
  bool has_copy;
  max_align_t copy[];
};

/* Any thread may run this, so it makes a block of its own for the clone's barriers. */
static int waiting_test(tram_tx *tx, const void *arg) {
  const struct waiting_predicate *predicate = arg;
  (void)tx;
  _ITM_beginTransaction(HAS_INSTRUMENTED | NEVER_CANCELS | NEVER_WRITES);
  int holds = predicate->clone(predicate->has_copy ? predicate->copy : predicate->arg);
  _ITM_commitTransaction();
  return holds;
}

void tram_itm_wait_pred(tram_itm_predicate *predicate, const void *arg, size_t size) {
  tram_tx *tx = itm_require(__func__);
  if (!predicate || (size && !arg) || size > PTRDIFF_MAX) itm_port->fail(tx, TRAM_EINVAL);
  struct waiting_predicate *kept = itm_scratch(sizeof *kept + size);
  kept->clone = (int (*)(const void *))_ITM_getTMCloneSafe((void *)predicate);
  kept->arg = arg;
  kept->has_copy = size != 0;
  if (size) itm_read(kept->copy, arg, size);
  tram_wait_pred(tx, waiting_test, kept, 0);
}

void tram_itm_cond_wait(tram_cond *cond, double timeout, double priority) {
  tram_tx *tx = itm_require(__func__);
  if (!itm_outermost(itm.block)->port.is_outermost) itm_port->fail(tx, TRAM_EENCLOSED);
  if (!itm_port->wait_after_commit(tx, cond, timeout, priority))
    itm_fatal(__func__, "a transaction can wait only once, since it sleeps after its commit");
}

void tram_itm_subscribe(tram_deferrable *deferrable) {
  tram_subscribe(itm_require(__func__), deferrable);
}

void tram_itm_atomic_defer(tram_deferred *call, void *arg, tram_deferrable *const *deferrables,
                           size_t count) {
  tram_tx *tx = itm_require(__func__);
  tram_atomic_defer(tx, call, arg, waiting_copy(deferrables, count, sizeof *deferrables), count);
}
