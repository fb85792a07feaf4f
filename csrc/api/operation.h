/* How a C call on one of Tram's objects runs: as a transaction, or as part of the open one. */
#ifndef TRAM_API_OPERATION_H
#define TRAM_API_OPERATION_H

#include "../data/value.h"
#include "../sync/object.h"
#include "checkpoint.h"

/* One of the core's operations (see sync/timeout.h), which cannot jump. */
struct operation {
  int (*step)(tram_tx *tx, void *arg);
  void *arg;
  void *object;    /* what it works on, and subscribes to */
  bool privatizes; /* the caller may go on to use plain memory because of it */
  double seconds;
  uintptr_t site;
};

/* Runs it as a transaction, or as part of one. It may have no object. */
INLINE int operation_run_on(tram_tx *tx, struct operation operation) {
  struct scope scope;
  int result = 0, status = scope_open(tx, &scope, operation.privatizes ? 0 : SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN) {
    struct timeout timeout = timeout_visit(tx, operation.seconds, operation.site);
    result = operation.object ? object_subscribe(tx, operation.object) : 0;
    if (likely(result == 0)) result = operation.step(tx, operation.arg);
    result = timeout_or_block(tx, &timeout, result);
    status = scope_close(tx, &scope, result == 0);
  }
  return status ? checkpoint_result(tx, status) : result;
}

/* The same for a public call, whose object and timeout it checks. */
INLINE int operation_run_inline(struct operation operation) {
  if (unlikely(!operation.object || isnan(operation.seconds))) return TRAM_EINVAL;
  tram_tx *tx = tx_for_call();
  return likely(tx) ? operation_run_on(tx, operation) : tx_absence();
}

INTERNAL int operation_run(const struct operation *operation);

INLINE int operation_run_untimed(void *object, int (*step)(tram_tx *, void *), void *arg) {
  return operation_run(&(struct operation){step, arg, object, .seconds = TRAM_FOREVER});
}

/* In a public function: the site of a timeout (see sync/timeout.h). */
#define CALL_SITE ((uintptr_t)__builtin_return_address(0))

/* C's words are Lua's integers. This one may be VALUE_NO_MEMORY. */
INLINE value_t value_of_word(tram_word word) { return value_of_integer((intptr_t)word); }

/* A light userdata is a word too. An integer has to fit, signed or unsigned. 0 or TRAM_ETYPE. */
INLINE int value_to_word(value_t value, tram_word *word) {
  enum value_kind kind = value_kind(value);
  if (unlikely(kind != KIND_INTEGER && kind != KIND_POINTER)) return TRAM_ETYPE;
  int64_t number = kind == KIND_INTEGER ? value_integer(value) : (intptr_t)value_pointer(value);
  if (unlikely(number != (intptr_t)number && (uint64_t)number != (tram_word)number))
    return TRAM_ETYPE;
  *word = (tram_word)number;
  return 0;
}

#endif
