#include "checkpoint.h"

#include "port.h"

COLD void checkpoint_jump(tram_tx *tx) {
  htm_require_software(&tx->attempt);
  if ((uintptr_t)tx->checkpoint % 4 == 2) {
    struct port_block *block = (void *)((char *)tx->checkpoint - 2);
    block->land(block);
  }
#ifdef CHECKPOINT_IS_QUICK
  if ((uintptr_t)tx->checkpoint % 2) __builtin_longjmp((void **)((uintptr_t)tx->checkpoint - 1), 1);
#endif
#if defined(__linux__) || defined(_WIN32) /* to match TRAM_SETJMP */
  longjmp(*(jmp_buf *)tx->checkpoint, 1);
#else
  _longjmp(*(jmp_buf *)tx->checkpoint, 1);
#endif
}

/* A function of its own, because the compiler keeps nothing in registers around a setjmp. */
NOINLINE int checkpoint_call(tram_tx *tx, tram_body *body, void *arg) {
  void *enclosing = tx->checkpoint;
#ifdef CHECKPOINT_IS_QUICK
  void *checkpoint[5];
  tx->checkpoint = (char *)checkpoint + 1;
  if (__builtin_setjmp(checkpoint)) {
#else
  jmp_buf checkpoint;
  tx->checkpoint = &checkpoint;
  if (TRAM_SETJMP(checkpoint)) {
#endif
    tx->checkpoint = enclosing;
    return checkpoint_jump_result(tx);
  }
  if (!enclosing) tx->first_checkpoint = &checkpoint;
  int result = body(tx, arg);
  tx->checkpoint = enclosing;
  return result;
}

COLD void checkpoint_fail(tram_tx *tx, int error) {
  tx_fail(tx, error);
  checkpoint_jump(tx);
}
