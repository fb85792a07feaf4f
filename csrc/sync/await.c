#include "await.h"

#include "object.h"
#include "scope.h"

void await_block_selectively(tram_tx *tx) {
  if (!tx_is_running(tx)) return;
  tx_block(tx);
  tx->wake_on.selective = tx->attempt.state == ATTEMPT_BLOCKED;
  tx->needs_cleanup = true;
}

bool await_observe(tram_tx *tx, struct shared *object) {
  /* Its latch is read only so that the wait list can name it. */
  size_t mark = tx_read_mark(tx);
  uint64_t latch;
  if (!object_read_latch(tx, object_of(object), &latch)) return false;
  tx_set_read_role(tx, mark, READ_IGNORED);
  return object->type->observe(tx, object);
}

void await_block(tram_tx *tx, struct awaiting awaiting) {
  attempt_show_writes(&tx->attempt, awaiting.filter);
  for (size_t i = awaiting.mark; i < tx_read_mark(tx); i++)
    if (!tx->attempt.reads.items[i].is_latch) tx->attempt.reads.items[i].role = READ_AWAITED;
  await_block_selectively(tx);
}

enum verdict await_evaluate(tram_tx *tx, bool (*evaluate)(tram_tx *, void *), void *context) {
  struct wake_conditions *wake_on = &tx->wake_on;
  size_t gates = wake_on->gates.count, kept_reads = wake_on->kept_reads,
         kept_gates = wake_on->kept_gates;
  size_t predicates = wake_on->predicates.list.count;
  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_READ_ONLY | SCOPE_NO_PRIVATIZE);
  bool holds = false;
  if (status == SCOPE_RUN) {
    holds = evaluate(tx, context) && tx_is_running(tx);
    scope_try_another(tx, &scope);
    status = scope_close(tx, &scope, true);
  }
  if (status) {
    tx_fail(tx, status);
    return VERDICT_STOPPED;
  }
  if (holds) return VERDICT_TRUE;
  /* It is not waiting for an item to take: its reads alone will say when to test it again. */
  wake_on->gates.count = gates;
  wake_on->predicates.list.count = predicates;
  wake_on->kept_reads = kept_reads;
  wake_on->kept_gates = kept_gates;
  return VERDICT_FALSE;
}

bool await_holds(tram_tx *tx, bool (*evaluate)(tram_tx *, void *), void *context, size_t *mark) {
  *mark = tx_read_mark(tx);
  enum verdict verdict = await_evaluate(tx, evaluate, context);
  if (verdict != VERDICT_FALSE || !attempt_has_writes(&tx->attempt)) return verdict == VERDICT_TRUE;
  struct awaiting awaiting = await_begin(tx);
  *mark = awaiting.mark;
  verdict = await_evaluate(tx, evaluate, context);
  attempt_show_writes(&tx->attempt, awaiting.filter);
  /* Only the attempt's own writes made it false, and a rerun would make them again, unless
   * something that they came from changes. */
  if (verdict == VERDICT_TRUE) tx_block(tx);
  return false;
}

bool await_add_predicate(tram_tx *tx, struct predicate predicate, size_t mark) {
  if (!ARRAY_RESERVE(tx->wake_on.predicates.list, 1)) return tx_fail(tx, TRAM_ENOMEM);
  *ARRAY_PUSH(tx->wake_on.predicates.list) = predicate;
  tx->needs_cleanup = true;
  tx_set_read_role(tx, mark, READ_TESTED);
  for (size_t *next = &tx->wake_on.subscriptions_seen; *next < mark; ++*next) {
    struct read_entry *read = &tx->attempt.reads.items[*next];
    if (read->is_subscription && read->role != READ_IGNORED) read->role = READ_AWAITED;
  }
  return true;
}

void await_settle_branch(tram_tx *tx, size_t reads, size_t gates) {
  struct wake_conditions *wake_on = &tx->wake_on;
  tx->needs_cleanup = true;
  if (!wake_on->selective) {
    /* It depends on all that came before it too. */
    wake_on->kept_reads = tx_read_mark(tx);
    wake_on->kept_gates = wake_on->gates.count;
    return;
  }
  wake_on->selective = false;
  wake_on->gates.count = gates > wake_on->kept_gates ? gates : wake_on->kept_gates;
  for (size_t i = reads > wake_on->kept_reads ? reads : wake_on->kept_reads; i < tx_read_mark(tx);
       i++) {
    struct read_entry *read = &tx->attempt.reads.items[i];
    if (read->role == READ_WATCHED || read->role == READ_GUARD) read->role = READ_IGNORED;
  }
}
