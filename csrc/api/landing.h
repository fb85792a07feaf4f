/* How the C API leaves a body: by longjmp to the call that ran it. */
#ifndef TRAM_API_LANDING_H
#define TRAM_API_LANDING_H

#include "../sync/scope.h"

#include <setjmp.h>

/* The attempt has stopped, and the innermost body is C's. */
INTERNAL NORETURN void landing_jump(tram_tx *tx);

/* A public call's result. TRAM_EUNWIND leaves the enclosing body instead, unless that is Lua's. */
INLINE int landing_result(tram_tx *tx, int result) {
  if (unlikely(result == TRAM_EUNWIND) && tx->landing) landing_jump(tx);
  return result;
}

/* The body's result, or TRAM_EUNWIND if it was left by a jump. */
INTERNAL int landing_call(tram_tx *tx, tram_body *body, void *arg);

/* Runs an operation of the core, which cannot jump, as a transaction or as part of one. */
INLINE int landing_run_step(int (*step)(tram_tx *, void *), void *arg, unsigned flags,
                            double seconds, uintptr_t site) {
  if (isnan(seconds)) return TRAM_EINVAL;
  tram_tx *tx = tx_for_call();
  if (!tx) return TRAM_ENOMEM;
  struct scope scope;
  int result = 0, status = scope_open(tx, &scope, flags);
  while (status == SCOPE_RUN) {
    struct timeout timeout = timeout_visit(tx, seconds, site);
    result = timeout_or_block(tx, &timeout, step(tx, arg));
    status = scope_close(tx, &scope, result == 0);
  }
  return status ? landing_result(tx, status) : result;
}

/* The same, out of line, for an operation on Tram's objects that has no timeout. */
INTERNAL int landing_run_untimed(int (*step)(tram_tx *, void *), void *arg);

/* In a public function: the site of a timeout (see sync/timeout.h). */
#define CALL_SITE ((uintptr_t)__builtin_return_address(0))

#endif
