/* C++ exceptions. One that leaves a block commits it.
 *
 * An attempt can be undone at any stage of one: the C++ runtime's own record of the thread is
 * logged like any private memory, and an exception that was handled is destroyed only after the
 * commit. */
#include "abi.h"
#include "block.h"
#include "cxx.h"

#include <unwind.h>

/* An exception that the attempt will free if it is undone. */
struct known {
  struct _Unwind_Exception *exception;
  bool is_met;
  _Unwind_Exception_Cleanup_Fn cleanup; /* its own, if it is met */
  struct known *next;
};

/* Those that were thrown with barriers, and have reached neither a handler nor a commit. */
static THREAD_LOCAL struct known *exceptions_unmet;

static struct known **exception_find_unmet(const struct _Unwind_Exception *exception) {
  struct known **link = &exceptions_unmet;
  while (*link && (*link)->exception != exception) link = &(*link)->next;
  return link;
}

static void exception_delete(void *arg) {
  struct _Unwind_Exception *exception = arg;
  if (exception->exception_cleanup)
    exception->exception_cleanup(_URC_FOREIGN_EXCEPTION_CAUGHT, exception);
}

/* Stands in for the cleanup until the commit, since even code without barriers may handle it. */
static void exception_spare(_Unwind_Reason_Code reason, struct _Unwind_Exception *exception) {
  (void)reason;
  exception->exception_cleanup = NULL;
}

/* After the commit. One that is unmet by then was handled and destroyed by irrevocable code. */
static int exception_settle(void *arg) {
  const struct known *known = arg;
  struct _Unwind_Exception *exception = known->exception;
  if (!known->is_met) {
    struct known **link = &exceptions_unmet;
    while (*link != known) link = &(*link)->next;
    *link = known->next;
    return 0;
  }
  bool is_handled = !exception->exception_cleanup;
  exception->exception_cleanup = known->cleanup;
  if (is_handled) exception_delete(exception);
  return 0;
}

static struct known *exception_note(tram_tx *tx, struct _Unwind_Exception *exception) {
  struct known *known = tram_alloc(tx, sizeof *known);
  *known = (struct known){.exception = exception};
  tram_free(tx, known);
  tram_atomic_defer(tx, exception_settle, known, NULL, 0);
  itm_port->log(tx, __cxa_get_globals(), sizeof(struct cxx_globals));
  return known;
}

static void exception_link(tram_tx *tx, struct known **link, struct known *known) {
  itm_port->log(tx, link, sizeof(struct known *));
  *link = known;
}

static void exception_uncount(void *globals) { ((struct cxx_globals *)globals)->uncaught--; }

/* For one in flight, which code without barriers may have thrown: operator new, for instance. */
static void exception_meet(tram_tx *tx, struct _Unwind_Exception *exception) {
  if (exception->exception_cleanup == exception_spare) return;
  struct known **link = exception_find_unmet(exception), *known = *link;
  if (known) {
    exception_link(tx, link, known->next);
  } else {
    itm_port->dispose(tx, PORT_IF_UNDONE, exception_delete, exception, 0);
    tram_on_abort(tx, exception_uncount, CXX_NEEDED(__cxa_get_globals)());
    known = exception_note(tx, exception);
  }
  itm_port->log(tx, &exception->exception_cleanup, sizeof exception->exception_cleanup);
  itm_port->log(tx, &known->is_met, sizeof known->is_met);
  known->is_met = true;
  known->cleanup = exception->exception_cleanup;
  exception->exception_cleanup = exception_spare;
}

ABI void *_ITM_cxa_allocate_exception(size_t size) {
  tram_tx *tx = itm_require(__func__);
  void *object = CXX_NEEDED(__cxa_allocate_exception)(size);
  itm_port->dispose(tx, PORT_IF_UNDONE, __cxa_free_exception, object, 0);
  return object;
}

ABI void _ITM_cxa_free_exception(void *object) {
  itm_port->dispose(itm_require(__func__), PORT_IF_COMMITTED, __cxa_free_exception, object, 0);
}

ABI NORETURN void _ITM_cxa_throw(void *object, void *type, void (*destroy)(void *)) {
  tram_tx *tx = itm_require(__func__);
  struct known *known = exception_note(tx, (struct _Unwind_Exception *)object - 1);
  known->next = exceptions_unmet;
  exception_link(tx, &exceptions_unmet, known);
  __cxa_throw(object, type, destroy);
}

ABI void *_ITM_cxa_begin_catch(void *exception) {
  exception_meet(itm_require(__func__), exception);
  return __cxa_begin_catch(exception);
}

ABI void _ITM_cxa_end_catch(void) { __cxa_end_catch(); }

/* If the commit fails, the exception goes with the attempt. A thread's exit unwinds in the same
 * way in C, which has no such runtime. */
ABI void _ITM_commitTransactionEH(void *exception) {
  if (itm.tx && __cxa_get_globals) exception_meet(itm.tx, exception);
  _ITM_commitTransaction();
}
