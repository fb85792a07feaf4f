#include "landing.h"

COLD void landing_jump(tram_tx *tx) { _longjmp(*(jmp_buf *)tx->landing, 1); }

/* A function of its own, because the compiler keeps nothing in registers around a setjmp. */
NOINLINE int landing_call(tram_tx *tx, tram_body *body, void *arg) {
  jmp_buf landing;
  void *enclosing = tx->landing;
  tx->landing = &landing;
  if (_setjmp(landing)) {
    tx->landing = enclosing;
    return TRAM_EUNWIND;
  }
  int result = body(tx, arg);
  tx->landing = enclosing;
  return result;
}

COLD void landing_fail(tram_tx *tx, int error) {
  tx_fail(tx, error);
  landing_jump(tx);
}

NOINLINE int operation_run(const struct operation *operation) {
  return operation_run_inline(*operation);
}
