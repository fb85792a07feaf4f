#include "landing.h"

COLD void landing_jump(tram_tx *tx) {
  htm_require_software(&tx->attempt);
#ifdef LANDING_IS_QUICK
  if ((uintptr_t)tx->landing % 2) __builtin_longjmp((void **)((uintptr_t)tx->landing - 1), 1);
#endif
#ifdef __linux__ /* to match TRAM_SETJMP */
  longjmp(*(jmp_buf *)tx->landing, 1);
#else
  _longjmp(*(jmp_buf *)tx->landing, 1);
#endif
}

/* A function of its own, because the compiler keeps nothing in registers around a setjmp. */
NOINLINE int landing_call(tram_tx *tx, tram_body *body, void *arg) {
  void *enclosing = tx->landing;
#ifdef LANDING_IS_QUICK
  void *landing[5];
  tx->landing = (char *)landing + 1;
  if (__builtin_setjmp(landing)) {
#else
  jmp_buf landing;
  tx->landing = &landing;
  if (TRAM_SETJMP(landing)) {
#endif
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
