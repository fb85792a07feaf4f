#include "port.h"

#include "../engine/eager.h"
#include "../engine/norec.h"
#include "../sync/defer.h"
#include "checkpoint.h"
#include "cond.h"

#include <string.h>

_Static_assert(sizeof(struct scope) <= sizeof((struct port_block *)0)->scope,
               "no room for a scope");
_Static_assert(PORT_RUN == (int)SCOPE_RUN && PORT_FINISH == (int)SCOPE_POST_COMMIT, "statuses");

INLINE struct scope *port_scope(struct port_block *block) { return (void *)block->scope; }

/* Between attempts, or in one that is about to stop. It lasts beyond the transaction. */
static void port_turn_eager(tram_tx *tx) {
  engine_attach(&tx->attempt, &eager_engine);
  tx->attempt.writes_in_place = true;
  tx->uses_hardware = false;
}

static NOINLINE void port_prepare(tram_tx *tx, enum port_needs needs) {
  if (needs != PORT_EXCLUSIVE && tx->attempt.engine != &norec_engine)
    port_turn_eager(tx);
  else if (needs != PORT_ONLY_READS)
    exclusive_take(tx);
}

static int port_open(struct port_block *block, enum port_needs needs) {
  tram_tx *tx = block->tx = tx_for_call();
  block->is_outermost = !tx || !tx->depth;
  if (unlikely(!tx)) return tx_absence();
  block->enclosing = tx->checkpoint;
  block->checkpoint = &tx->checkpoint;
  int status;
  if (likely(block->is_outermost)) {
    if (unlikely(needs == PORT_EXCLUSIVE || tx->attempt.engine != &eager_engine))
      port_prepare(tx, needs);
    status = scope_open_outermost(tx, SCOPE_BODY | SCOPE_PLAIN | SCOPE_WHOLE);
  } else {
    htm_require_software(&tx->attempt);
    block->first_frame = tx->first_checkpoint;
    status = scope_open(tx, port_scope(block), SCOPE_BODY | SCOPE_PLAIN);
  }
  if (likely(status == SCOPE_RUN)) tx->checkpoint = port_checkpoint(block);
  return status;
}

static int port_close(struct port_block *block, bool keep) {
  tram_tx *tx = block->tx;
  tx->checkpoint = block->enclosing;
  if (!block->is_outermost) return scope_close(tx, port_scope(block), keep);
  int status = scope_close_outermost(tx, keep);
  if (unlikely(status == SCOPE_RUN)) tx->checkpoint = port_checkpoint(block);
  return status;
}

static int port_finish(tram_tx *tx) {
  struct post_commit post_commit = post_commit_take(tx);
  struct continuation then = post_commit.continuation;
  int result = post_commit_run(&post_commit, tx);
  if (!then.waiter) return result;
  if (!result) return cond_call_sleep(tx, then.waiter, then.seconds);
  cond_leave(tx, then.waiter, true);
  return result;
}

static void port_become_exclusive(tram_tx *tx) {
  if ((tx->flags & SCOPE_OWN_WAIT) || (tx->irrevocable && attempt_has_writes(&tx->attempt)))
    checkpoint_fail(tx, TRAM_EENCLOSED);
  tx->wants_exclusive = true;
  if (!tx->irrevocable) tram_restart(tx);
  exclusive_take(tx);
}

static void port_require(tram_tx *tx, enum port_needs needs) {
  if (needs == PORT_ONLY_READS || tx->is_exclusive) return;
  bool is_eager = tx->attempt.engine == &eager_engine && tx->attempt.writes_in_place;
  if (needs == PORT_IN_PLACE && (is_eager || tx->read_only)) return;
  const struct engine *usual = tx_engine();
  if (needs == PORT_EXCLUSIVE || usual == &norec_engine || tx->irrevocable ||
      (tx->flags & SCOPE_OWN_WAIT)) {
    port_become_exclusive(tx);
    return;
  }
  /* An ordered loop's chunk has an engine of its own, and gives way to the plain loop. */
  if (tx->attempt.engine == usual) port_turn_eager(tx);
  tram_restart(tx);
}

static bool port_begin_alone(void) {
  if (!atomic_load_explicit(&single_thread.lasts, memory_order_relaxed)) return false;
  const tram_tx *tx = tx_of_thread;
  return tx && !tx->depth && !tx->chaos.is_on && single_thread_begin_alone();
}

static void port_end_alone(bool has_committed) {
  if (has_committed) tx_count(tx_of_thread, TRAM_COMMITS);
  single_thread_end_alone();
}

static void port_log(tram_tx *tx, void *addr, size_t size) {
  for (char *next = addr, *end = next + size; next < end;) {
    unsigned piece = memory_widest_access(next, (size_t)(end - next));
    struct undo_action restore = {.arg = next, .old = memory_load(next, piece), .size = piece};
    if (!tx_add_undo_action(tx, restore)) checkpoint_jump(tx);
    next += piece;
  }
}

static void port_forget(struct port_block *block, uintptr_t low, uintptr_t high) {
  tram_tx *tx = block->tx;
  size_t kept = port_scope(block)->level.undo_actions;
  for (size_t i = kept; i < tx->undo_actions.count; i++) {
    struct undo_action action = tx->undo_actions.items[i];
    if (action.call || (uintptr_t)action.arg < low || (uintptr_t)action.arg >= high)
      tx->undo_actions.items[kept++] = action;
  }
  tx->undo_actions.count = kept;
}

static void port_dispose(tram_tx *tx, enum port_disposal when, void (*release)(void *), void *thing,
                         size_t weight) {
  if (!(when == PORT_IF_UNDONE ? tx_adopt(tx, release, thing)
        : when == PORT_ALWAYS  ? tx_keep(tx, release, thing)
                               : tx_retire(tx, release, thing, weight)))
    checkpoint_jump(tx);
}

static void port_drop_wait(void *tx) { ((tram_tx *)tx)->post_commit.continuation.waiter = NULL; }

static bool port_wait_after_commit(tram_tx *tx, tram_cond *cond, double timeout, double priority) {
  struct continuation then = {.seconds = timeout};
  if (tx->post_commit.continuation.waiter) return false;
  if (!cond || isnan(timeout) || isnan(priority)) checkpoint_fail(tx, TRAM_EINVAL);
  int result = cond_enqueue(tx, cond, priority, &then.waiter);
  if (result) checkpoint_fail(tx, result);
  tram_on_abort(tx, port_drop_wait, tx);
  tx->post_commit.continuation = then;
  return true;
}

const void *tram_port(const char *version) {
  static const struct port port = {.open = port_open,
                                   .close = port_close,
                                   .finish = port_finish,
                                   .fail = checkpoint_fail,
                                   .require = port_require,
                                   .begin_alone = port_begin_alone,
                                   .end_alone = port_end_alone,
                                   .log = port_log,
                                   .forget = port_forget,
                                   .dispose = port_dispose,
                                   .wait_after_commit = port_wait_after_commit};
  if (!version || strcmp(version, TRAM_VERSION) != 0) return NULL;
  atomic_store(&exclusive.is_possible, true);
  return &port;
}
