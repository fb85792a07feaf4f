/* The C calls that block a body. */
#include "../sync/await.h"
#include "operation.h"

void tram_retry(tram_tx *tx) {
  tx_block(tx);
  checkpoint_jump(tx);
}

int tram_sleep(double seconds) {
  if (isnan(seconds)) return TRAM_EINVAL;
  tram_tx *tx = tx_for_call();
  if (!tx) return tx_absence();
  int result = operation_run_on(
      tx, (struct operation){timeout_never_ready, &seconds, .seconds = seconds, .site = CALL_SITE});
  return result == TRAM_ETIMEOUT ? 0 : result;
}

static bool wait_observe(tram_tx *tx, tram_span span) {
  if (!span.addr) return tx_fail(tx, TRAM_EINVAL);
  if (span.size == TRAM_OBJECT) return await_observe(tx, (void *)span.addr);
  uint64_t value;
  for (size_t done = 0, piece; done < span.size; done += piece) {
    const char *addr = (const char *)span.addr + done;
    piece = memory_widest_access(addr, span.size - done);
    if (!tx_load(tx, addr, (unsigned)piece, &value)) return false;
  }
  return true;
}

void tram_await(tram_tx *tx, const tram_span *spans, size_t count) {
  htm_require_software(&tx->attempt);
  if (!spans && count) checkpoint_fail(tx, TRAM_EINVAL);
  struct awaiting awaiting = await_begin(tx);
  for (size_t i = 0; i < count && wait_observe(tx, spans[i]);) i++;
  await_block(tx, awaiting);
  checkpoint_jump(tx);
}

struct wait_predicate {
  tram_predicate *function;
  const void *arg;
  bool holds;
  max_align_t copy[];
};

static int wait_predicate_body(tram_tx *tx, void *arg) {
  struct wait_predicate *predicate = arg;
  predicate->holds = predicate->function(tx, predicate->arg);
  return 0;
}

static bool wait_predicate_test(tram_tx *tx, void *arg) {
  return checkpoint_call(tx, wait_predicate_body, arg) == 0 &&
         ((struct wait_predicate *)arg)->holds;
}

void tram_wait_pred(tram_tx *tx, tram_predicate *predicate, const void *arg, size_t size) {
  htm_require_software(&tx->attempt);
  if (!predicate || (size && !arg)) checkpoint_fail(tx, TRAM_EINVAL);
  size_t mark;
  if (await_holds(tx, wait_predicate_test, &(struct wait_predicate){predicate, arg, false}, &mark))
    return;
  if (!tx_is_running(tx)) checkpoint_jump(tx);

  struct wait_predicate *kept = size < PTRDIFF_MAX / 2 ? malloc(sizeof *kept + size) : NULL;
  if (!kept) checkpoint_fail(tx, TRAM_ENOMEM);
  kept->function = predicate;
  kept->arg = size ? memcpy(kept->copy, arg, size) : arg;
  if (tx_keep(tx, free, kept) &&
      await_add_predicate(tx, (struct predicate){wait_predicate_test, kept}, mark))
    await_block_selectively(tx);
  checkpoint_jump(tx);
}
