/* C++ exceptions. One that leaves a block commits it.
 *
 * An attempt can be undone at any stage of one: the C++ runtime's own record of the thread is
 * logged like any private memory, and an exception that was handled is destroyed only after the
 * commit. */
#include "abi.h"
#include "block.h"

#include <unwind.h>

/* As the Itanium C++ ABI has it. There, an exception's object follows its _Unwind_Exception. */
struct cxx_globals {
  struct cxx_caught *caught;
  unsigned uncaught;
};

void *__cxa_allocate_exception(size_t size) __attribute__((weak));
void __cxa_free_exception(void *object) __attribute__((weak));
NORETURN void __cxa_throw(void *object, void *type, void (*destroy)(void *)) __attribute__((weak));
void *__cxa_begin_catch(void *exception) __attribute__((weak));
void __cxa_end_catch(void) __attribute__((weak));
struct cxx_globals *__cxa_get_globals(void) __attribute__((weak));

/* An exception that the attempt will free if it is undone. */
struct known {
  struct _Unwind_Exception *exception;
  struct cxx_caught *as_caught; /* the runtime's name for it, once it has been caught */
  struct known *next;
};

static THREAD_LOCAL struct known *exceptions_known;
static THREAD_LOCAL bool exception_is_over;

static int exceptions_forget(void *arg) {
  (void)arg;
  exceptions_known = NULL;
  return 0;
}

static struct known *exception_note(tram_tx *tx, struct _Unwind_Exception *exception) {
  struct known *known = tram_alloc(tx, sizeof *known);
  *known = (struct known){exception, NULL, exceptions_known};
  tram_free(tx, known);
  if (!exceptions_known) tram_atomic_defer(tx, exceptions_forget, NULL, NULL, 0);
  itm_port->log(tx, &exceptions_known, sizeof exceptions_known);
  return exceptions_known = known;
}

static void exception_delete(void *arg) {
  struct _Unwind_Exception *exception = arg;
  if (exception->exception_cleanup)
    exception->exception_cleanup(_URC_FOREIGN_EXCEPTION_CAUGHT, exception);
}

static void exception_uncount(void *globals) { ((struct cxx_globals *)globals)->uncaught--; }

/* For one in flight, which code without barriers may have thrown: operator new, for instance. */
static struct known *exception_meet(tram_tx *tx, struct _Unwind_Exception *exception) {
  for (struct known *known = exceptions_known; known; known = known->next)
    if (known->exception == exception) return known;
  itm_port->dispose(tx, PORT_IF_UNDONE, exception_delete, exception, 0);
  tram_on_abort(tx, exception_uncount, __cxa_get_globals());
  return exception_note(tx, exception);
}

static void exceptions_log_globals(tram_tx *tx) {
  itm_port->log(tx, __cxa_get_globals(), sizeof(struct cxx_globals));
}

ABI void *_ITM_cxa_allocate_exception(size_t size) {
  tram_tx *tx = itm_require(__func__);
  void *object = __cxa_allocate_exception(size);
  itm_port->dispose(tx, PORT_IF_UNDONE, __cxa_free_exception, object, 0);
  return object;
}

ABI void _ITM_cxa_free_exception(void *object) {
  itm_port->dispose(itm_require(__func__), PORT_IF_COMMITTED, __cxa_free_exception, object, 0);
}

ABI NORETURN void _ITM_cxa_throw(void *object, void *type, void (*destroy)(void *)) {
  tram_tx *tx = itm_require(__func__);
  exception_note(tx, (struct _Unwind_Exception *)object - 1);
  exceptions_log_globals(tx);
  __cxa_throw(object, type, destroy);
}

ABI void *_ITM_cxa_begin_catch(void *exception) {
  tram_tx *tx = itm_require(__func__);
  struct known *known = exception_meet(tx, exception);
  exceptions_log_globals(tx);
  void *object = __cxa_begin_catch(exception);
  known->as_caught = __cxa_get_globals()->caught;
  return object;
}

static void exception_spare(_Unwind_Reason_Code reason, struct _Unwind_Exception *exception) {
  (void)reason, (void)exception;
  exception_is_over = true;
}

ABI void _ITM_cxa_end_catch(void) {
  tram_tx *tx = itm_require(__func__);
  const struct known *known = exceptions_known;
  while (known && known->as_caught != __cxa_get_globals()->caught) known = known->next;
  if (!known) { /* it was caught without barriers, so the transaction is irrevocable */
    __cxa_end_catch();
    return;
  }
  struct _Unwind_Exception *exception = known->exception;
  _Unwind_Exception_Cleanup_Fn cleanup = exception->exception_cleanup;
  exceptions_log_globals(tx);
  exception->exception_cleanup = exception_spare;
  exception_is_over = false;
  __cxa_end_catch();
  exception->exception_cleanup = cleanup;
  if (exception_is_over) _ITM_addUserCommitAction(exception_delete, NO_TRANSACTION_ID, exception);
}

/* If the commit fails, the exception goes with the attempt. A thread's exit unwinds in the same
 * way in C, which has no such runtime. */
ABI void _ITM_commitTransactionEH(void *exception) {
  if (itm.tx && __cxa_get_globals) exception_meet(itm.tx, exception);
  _ITM_commitTransaction();
}
