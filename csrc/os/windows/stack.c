/* The thread's block says where the current stack lies, and a switch of fibers keeps that true. */
#include "../stack.h"

static bool stack_has(uintptr_t place) {
  const NT_TIB *block = posix_thread_block();
  return (uintptr_t)block->StackLimit <= place && place <= (uintptr_t)block->StackBase;
}

/* Once a thread has become a fiber, its own stack is like any other. */
bool stack_is_threads(uintptr_t place) { return !IsThreadAFiber() && stack_has(place); }

/* A host that switches stacks by hand may not have told the block. */
NOINLINE bool stack_is_current(uintptr_t place) {
  uintptr_t here = STACK_HERE();
  if (stack_has(here)) return stack_has(place);
  return place - here < STACK_NEAR || here - place < STACK_NEAR;
}
