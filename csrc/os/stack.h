/* Tells C stacks apart, for hosts that switch between several on one thread. Stacks grow down. */
#ifndef TRAM_OS_STACK_H
#define TRAM_OS_STACK_H

#include "base.h"

/* Where the calling function's frame begins. A variable's address would not do: AddressSanitizer
 * may keep that elsewhere. */
#define STACK_HERE() ((uintptr_t)__builtin_dwarf_cfa())

/* Less than any fiber has to spare, so two places this close are on one stack. */
enum { STACK_NEAR = 32 * 1024 };

/* Whether a place is on the stack that the system gave this thread; true if it cannot say. */
INTERNAL bool stack_is_threads(uintptr_t place);

/* Whether the caller is on the stack that has `place`. On a fiber, being too far from it is taken
 * for being on another. */
INTERNAL bool stack_is_current(uintptr_t place);

#endif
