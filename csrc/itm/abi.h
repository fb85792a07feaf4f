/* The values in GCC's transactional memory ABI, and those of its calls that this library makes. */
#ifndef TRAM_ITM_ABI_H
#define TRAM_ITM_ABI_H

#include "../os/base.h"

#define ABI __attribute__((visibility("default")))

/* Another name for a function of this file. */
#define ABI_ALIAS(name, original) ABI __typeof__(original)(name) __attribute__((alias(#original)));

/* What the compiler says of a block. */
enum {
  HAS_INSTRUMENTED = 0x1,
  HAS_UNINSTRUMENTED = 0x2,
  NEVER_CANCELS = 0x8,
  NEVER_IRREVOCABLE = 0x20,
  ALWAYS_IRREVOCABLE = 0x40,
  NEVER_WRITES = 0x4000
};

/* What the block is told to do. It is never told to restore its local variables (0x8): GCC's code
 * for that has no way out, so it is removed, or else overwrites the register that holds this. */
enum { RUN_INSTRUMENTED = 0x1, RUN_UNINSTRUMENTED = 0x2, SKIP_BLOCK = 0x10 };

/* Why it aborts. */
enum { ABORT_CANCEL = 0x1, ABORT_RETRY = 0x2, ABORT_OUTER = 0x10 };

enum { ABI_VERSION = 90, NO_TRANSACTION_ID = 1 };

ABI __attribute__((returns_twice)) uint32_t _ITM_beginTransaction(uint32_t properties, ...);
ABI void _ITM_commitTransaction(void);
ABI void _ITM_addUserCommitAction(void (*call)(void *), uint64_t resuming_id, void *arg);
ABI void *_ITM_getTMCloneSafe(void *function);

#endif
