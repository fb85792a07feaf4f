/* The calls of the ABI that a program makes by itself. */
#include "abi.h"
#include "block.h"

#include <stdio.h>

struct commit_action {
  void (*call)(void *arg);
  void *arg;
};

static int action_run(void *arg) {
  const struct commit_action *action = arg;
  action->call(action->arg);
  return 0;
}

void _ITM_addUserCommitAction(void (*call)(void *), uint64_t resuming_id, void *arg) {
  tram_tx *tx = itm_require(__func__);
  if (!call) itm_fatal(__func__, "the function is null");
  if (resuming_id != NO_TRANSACTION_ID) itm_fatal(__func__, "the id is not _ITM_noTransactionId");
  struct commit_action *action = tram_alloc(tx, sizeof *action);
  *action = (struct commit_action){call, arg};
  tram_atomic_defer(tx, action_run, action, NULL, 0);
  tram_free(tx, action);
}

ABI void _ITM_addUserUndoAction(void (*call)(void *), void *arg) {
  if (!call) itm_fatal(__func__, "the function is null");
  tram_on_abort(itm_require(__func__), call, arg);
}

/* Only a hint: the block may as well go on depending on that memory. */
ABI void _ITM_dropReferences(void *addr, size_t size) { (void)addr, (void)size; }

ABI int _ITM_inTransaction(void) {
  enum { OUTSIDE, REVOCABLE, IRREVOCABLE };
  if (!itm.tx) return itm.alone ? IRREVOCABLE : OUTSIDE;
  return itm_outermost(itm.block)->is_irrevocable ? IRREVOCABLE : REVOCABLE;
}

ABI uint64_t _ITM_getTransactionId(void) {
  static _Atomic uint64_t last = NO_TRANSACTION_ID;
  if (!_ITM_inTransaction()) return NO_TRANSACTION_ID;
  itm_require(__func__);
  struct itm_block *block = itm_outermost(itm.block);
  if (!block->id) block->id = ++last;
  return block->id;
}

ABI int _ITM_versionCompatible(int version) { return version == ABI_VERSION; }
ABI const char *_ITM_libraryVersion(void) { return "Tram " TRAM_VERSION; }

ABI NORETURN void _ITM_error(const void *location, int code) {
  char why[32];
  (void)location;
  (void)snprintf(why, sizeof why, "code %d", code);
  itm_fatal(__func__, why);
}
