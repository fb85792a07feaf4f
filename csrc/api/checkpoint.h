/* How the C API runs a body, and leaves it: by longjmp to the call that ran it. */
#ifndef TRAM_API_CHECKPOINT_H
#define TRAM_API_CHECKPOINT_H

#include "../sync/scope.h"

/* `tx->checkpoint` is the address of a jmp_buf, or else one more than that of a quick one. The
 * compiler's own setjmp stores three words, in line. Sanitizers do not know it. */
#if defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__) &&      \
    !defined(__clang__)
#define CHECKPOINT_IS_QUICK
#endif

/* The attempt has stopped, and the innermost body is C's. */
INTERNAL NORETURN void checkpoint_jump(tram_tx *tx);

/* Fails the attempt, and jumps. */
INTERNAL NORETURN void checkpoint_fail(tram_tx *tx, int error);

/* A public call's result. TRAM_EUNWIND leaves the enclosing body instead, unless that is Lua's. */
INLINE int checkpoint_result(tram_tx *tx, int result) {
  if (unlikely(result == TRAM_EUNWIND) && tx->checkpoint) checkpoint_jump(tx);
  return result;
}

/* The body's result, or TRAM_EUNWIND if it was left by a jump. */
INTERNAL int checkpoint_call(tram_tx *tx, tram_body *body, void *arg);

#endif
