/* How the C API runs a body, and leaves it: by longjmp to the call that ran it. */
#ifndef TRAM_API_CHECKPOINT_H
#define TRAM_API_CHECKPOINT_H

#include "../sync/scope.h"

#include <string.h>

/* `tx->checkpoint` is the address of a jmp_buf, one more than that of a quick one, or two more than
 * that of a port_block. The compiler's own setjmp stores three words, in line. Sanitizers do not
 * know it, and on Windows the C library's is as good. */
#if defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__) &&      \
    !defined(__clang__) && !defined(_WIN32)
#define CHECKPOINT_IS_QUICK
#endif

/* The innermost body is C's, and is cancelled or its attempt has stopped. */
INTERNAL NORETURN void checkpoint_jump(tram_tx *tx);

/* Fails the attempt, and jumps. */
INTERNAL NORETURN void checkpoint_fail(tram_tx *tx, int error);

INLINE bool checkpoint_knows_flags(unsigned flags) {
  return !(flags & ~(unsigned)(TRAM_READ_ONLY | TRAM_NO_PRIVATIZE));
}

/* By its bits, since floating point would be a tenth of a small transaction. */
INLINE bool checkpoint_has_deadline(const tram_options *options) {
  uint64_t bits;
  memcpy(&bits, &options->deadline, sizeof bits);
  return bits << 1;
}

/* A public call's result. TRAM_EUNWIND leaves the enclosing body instead, unless that is Lua's. */
INLINE int checkpoint_result(tram_tx *tx, int result) {
  if (unlikely(result == TRAM_EUNWIND) && tx->checkpoint) checkpoint_jump(tx);
  return result;
}

/* The result of a body that was left by a jump. Only tram_cancel leaves the attempt running. */
INLINE int checkpoint_jump_result(const tram_tx *tx) {
  return tx_is_running(tx) ? tx->attempt.error : TRAM_EUNWIND;
}

/* The body's result, or TRAM_EUNWIND if its attempt stopped and it was left by a jump. */
INTERNAL int checkpoint_call(tram_tx *tx, tram_body *body, void *arg);

#endif
