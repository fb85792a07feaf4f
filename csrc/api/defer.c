/* The C calls for I/O from a transaction: deferral and irrevocability. */
#include "../sync/defer.h"
#include "checkpoint.h"

/* An object's stand-in is its address plus one, which no real deferrable has. */
tram_deferrable *tram_object_deferrable(void *object) {
  return object ? (tram_deferrable *)((uintptr_t)object + 1) : NULL;
}

static struct latch defer_call_latch(tram_tx *tx, tram_deferrable *deferrable) {
  uintptr_t address = (uintptr_t)deferrable;
  if (!deferrable) checkpoint_fail(tx, TRAM_EINVAL);
  if (address % 2) return object_latch((struct object *)(address - 1));
  if (address % GRANULE) checkpoint_fail(tx, TRAM_EALIGN);
  return (struct latch){orec_of(deferrable), deferrable, NULL};
}

void tram_subscribe(tram_tx *tx, tram_deferrable *deferrable) {
  htm_require_software(&tx->attempt);
  int result = latch_subscribe_to_plain(tx, defer_call_latch(tx, deferrable));
  if (result == 0) return;
  tx_stop_for(tx, result);
  checkpoint_jump(tx);
}

void tram_atomic_defer(tram_tx *tx, tram_deferred *call, void *arg,
                       tram_deferrable *const *deferrables, size_t count) {
  htm_require_software(&tx->attempt);
  if (!call || (count && !deferrables)) checkpoint_fail(tx, TRAM_EINVAL);
  for (size_t i = 0; i < count; i++)
    if (!defer_take_latch(tx, defer_call_latch(tx, deferrables[i]))) checkpoint_jump(tx);
  if (!defer_add_call(tx, call, arg)) checkpoint_jump(tx);
}

void tram_irrevocable(tram_tx *tx) {
  htm_require_software(&tx->attempt);
  if (!tx_is_running(tx) || !chaos_become_irrevocable(tx)) checkpoint_jump(tx);
}
