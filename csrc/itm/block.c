#include "block.h"

#include "abi.h"

INTERNAL_DEFINE _Atomic bool itm_calls_tram;

INLINE void itm_enter(struct itm_block *block) {
  itm.block = block;
  itm.tx = block ? block->tx : NULL;
  if (block) itm.top = block->top;
}

INLINE bool itm_is_irrevocable_at_once(uint32_t properties) {
  return (properties & (HAS_INSTRUMENTED | ALWAYS_IRREVOCABLE)) != HAS_INSTRUMENTED;
}

INLINE enum port_needs itm_needs(uint32_t properties) {
  if (itm_is_irrevocable_at_once(properties)) return PORT_EXCLUSIVE;
  return properties & NEVER_WRITES ? PORT_ONLY_READS : PORT_IN_PLACE;
}

static void itm_refuse_undoing(void *unused) {
  (void)unused;
  itm_fatal("a body round an irrevocable block failed", "the block cannot be undone");
}

void itm_become_irrevocable(void) {
  tram_tx *tx = itm_require("a change to irrevocable mode");
  itm_port->require(tx, PORT_EXCLUSIVE);
  tram_irrevocable(tx);
  if (!itm.block->is_irrevocable && !itm_outermost(itm.block)->port.is_outermost)
    tram_on_abort(tx, itm_refuse_undoing, NULL);
  for (struct itm_block *block = itm.block; block && block->tx && !block->is_irrevocable;
       block = block->outer)
    block->is_irrevocable = true;
}

/* Which of the block's two copies to run. */
INLINE uint32_t itm_choose_code(uint32_t properties) {
  if (likely(!itm_is_irrevocable_at_once(properties))) return RUN_INSTRUMENTED;
  itm_become_irrevocable();
  return properties & HAS_UNINSTRUMENTED ? RUN_UNINSTRUMENTED : RUN_INSTRUMENTED;
}

/* ---- Leaving a block other than by its commit ---- */

/* A block cannot return an error, so the failure is that of the body round it, if there is one. */
static COLD NORETURN void itm_fail(const struct itm_block *block, int error) {
  itm_enter(block->outer);
  if (!block->port.is_outermost && block->port.enclosing) itm_port->fail(block->port.tx, error);
  itm_fatal("a block failed", tram_strerror(error));
}

INLINE int itm_close(struct itm_block *block, bool keep) {
  block->tx = NULL;
  itm.tx = NULL;
  return itm_port->close(&block->port, keep);
}

static COLD NORETURN void itm_rerun(struct itm_block *block) {
  block->flattened = 0;
  block->is_cancelled = false;
  block->tx = block->port.tx;
  itm_enter(block);
  itm_port->require(block->tx, itm_needs(block->properties));
  itm_resume(itm_choose_code(block->properties), &block->registers);
}

/* Undoes the innermost block, and those round it that are stopped or cancelled with it. */
static NORETURN void itm_land(struct port_block *innermost) {
  for (struct itm_block *block = CONTAINER_OF(innermost, struct itm_block, port);;) {
    struct itm_block *outer = itm_enclosing(block);
    int status = itm_close(block, false);
    *itm.uncaught = block->uncaught; /* code without barriers may have thrown since */
    if (status == PORT_RUN) itm_rerun(block);
    if (outer && (status == TRAM_EUNWIND || outer->is_cancelled)) {
      itm_enter(block = outer);
      continue;
    }
    if (status) itm_fail(block, status);
    itm_enter(block->outer);
    if (block->port.is_outermost) itm.status = 0;
    itm_resume(SKIP_BLOCK, &block->registers);
  }
}

ABI NORETURN void _ITM_abortTransaction(uint32_t reason) {
  tram_tx *tx = itm_require("__transaction_cancel");
  if (reason & ABORT_RETRY) tram_restart(tx);
  if (!(reason & ABORT_CANCEL)) itm_fatal("_ITM_abortTransaction", "the reason is unknown");
  struct itm_block *last = reason & ABORT_OUTER ? itm_outermost(itm.block) : itm.block;
  if (last->is_irrevocable) itm_fatal("__transaction_cancel", "the block is irrevocable");
  if (*itm.block->port.checkpoint != port_checkpoint(&itm.block->port) ||
      (last->properties & NEVER_CANCELS) || (last->flattened && !(reason & ABORT_OUTER)))
    itm_fatal("__transaction_cancel", "the compiler gave the block no way to be cancelled");
  for (struct itm_block *block = itm.block; block != last->outer; block = block->outer)
    block->is_cancelled = true;
  itm_land(&itm.block->port);
}

/* ---- Beginning ---- */

INLINE struct itm_block *itm_open(uint32_t properties, uintptr_t stack) {
  struct itm_block *outer = itm.block, *block = outer ? outer->inner : itm.first;
  if (unlikely(!block)) block = itm_add_record();
  block->port.land = itm_land;
  block->properties = properties;
  block->uncaught = *itm.uncaught;
  block->flattened = 0;
  block->is_cancelled = block->is_irrevocable = false;
  block->id = 0;
  int status = itm_port->open(&block->port, itm_needs(properties));
  if (unlikely(status != PORT_RUN)) itm_fail(block, status);
  block->tx = block->port.tx;
  if (likely(block->port.is_outermost))
    block->top = stack;
  else if (!block->port.enclosing)
    itm_fatal("cannot begin a block", "in a Lua transaction, it must be in a body of tram_atomic");
  else
    block->top = itm.tx == block->tx ? itm.top : (uintptr_t)block->port.first_frame;
  itm_enter(block);
  return block;
}

/* Gives the blocks that are running alone a transaction after all. They cannot be undone. */
static COLD void itm_stop_running_alone(void) {
  unsigned depth = itm.alone;
  itm.alone = 0;
  struct itm_block *block = itm_open(HAS_UNINSTRUMENTED | NEVER_CANCELS, itm.top);
  block->registers.stack = itm.top;
  block->flattened = depth - 1;
  itm_become_irrevocable();
  itm_port->end_alone(false);
}

tram_tx *itm_require(const char *call) {
  if (unlikely(itm.alone)) itm_stop_running_alone();
  if (unlikely(!itm.tx)) itm_fatal(call, "it is outside any transactional block");
  return itm.tx;
}

static NOINLINE uint32_t itm_begin_transaction(uint32_t properties,
                                               const struct registers *registers) {
  if (unlikely(itm.alone)) itm_stop_running_alone();
  struct itm_block *block = itm.block;
  if (block && block->tx && (properties & NEVER_CANCELS) &&
      *block->port.checkpoint == port_checkpoint(&block->port))
    block->flattened++;
  else
    itm_open(properties, registers->stack)->registers = *registers;
  if (unlikely(!itm.block->port.is_outermost)) itm_port->require(itm.tx, itm_needs(properties));
  return itm_choose_code(properties);
}

__attribute__((used)) uint32_t itm_begin(uint32_t properties, const struct registers *registers) {
  enum { MAY_RUN_ALONE = HAS_UNINSTRUMENTED | NEVER_CANCELS | NEVER_IRREVOCABLE };
  if ((properties & MAY_RUN_ALONE) != MAY_RUN_ALONE || itm.block || !itm.first)
    return itm_begin_transaction(properties, registers);
  if (!itm.alone) {
    if (atomic_load_explicit(&itm_calls_tram, memory_order_relaxed) || !itm_port->begin_alone())
      return itm_begin_transaction(properties, registers);
    itm.top = registers->stack;
  }
  itm.alone++;
  return RUN_UNINSTRUMENTED;
}

/* ---- Committing ---- */

/* What it logged must not be restored in frames that end before the enclosing block does. */
static NOINLINE void itm_forget_frames(struct itm_block *block) {
  struct itm_block *outer = block->outer;
  uintptr_t end = outer && outer->tx == block->tx ? outer->registers.stack : block->top;
  if (end > block->registers.stack) itm_port->forget(&block->port, block->registers.stack, end);
}

static NOINLINE void itm_commit(struct itm_block *block) {
  if (unlikely(!block->port.is_outermost)) itm_forget_frames(block);
  int status = itm_close(block, true);
  if (unlikely(status == PORT_RUN)) itm_rerun(block);
  if (unlikely(status < 0)) itm_fail(block, status);
  itm_enter(block->outer);
  if (likely(block->port.is_outermost)) itm.status = status ? itm_port->finish(block->port.tx) : 0;
}

void _ITM_commitTransaction(void) {
  if (itm.alone) {
    if (--itm.alone == 0) itm_port->end_alone(true);
  } else if (itm.block->flattened) {
    itm.block->flattened--;
  } else {
    itm_commit(itm.block);
  }
}

ABI void _ITM_changeTransactionMode(int mode) {
  if (mode != 0) itm_fatal("_ITM_changeTransactionMode", "the mode is unknown");
  itm_become_irrevocable();
}
