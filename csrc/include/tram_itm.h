/* Tram inside GCC's __transaction_atomic and __transaction_relaxed blocks. Compile with -fgnu-tm,
 * and link as `pkg-config --libs tram-itm` says. A program that needs only the blocks does not need
 * this header.
 *
 * The calls below are for use in a block, or in a transaction_safe function that one calls. They
 * mean what their namesakes in tram.h do. A block cannot return an error, so where a body would
 * fail, the process prints the cause and aborts; unless the block is in a body, which then fails.
 */
#ifndef TRAM_ITM_H
#define TRAM_ITM_H

#include "tram.h"

#ifdef __cplusplus
extern "C" {
#endif

#if defined(__clang__) || defined(TRAM_ITM_LIBRARY)
#define TRAM_ITM_ATTRIBUTE(attribute)
#else
#define TRAM_ITM_ATTRIBUTE(attribute) __attribute__((attribute))
#endif
#define TRAM_ITM_API TRAM_API

/* ---- Waiting. None of these three is possible once the transaction is irrevocable. ---- */

TRAM_ITM_API void tram_itm_retry(void);
TRAM_ITM_API void tram_itm_await(const tram_span *spans, size_t count);

/* It is ordinary code, and must be declared transaction_safe. */
typedef int tram_itm_predicate(const void *arg) TRAM_ITM_ATTRIBUTE(transaction_safe);
TRAM_ITM_API void tram_itm_wait_pred(tram_itm_predicate *predicate, const void *arg, size_t size);

/* Joins the cond's waiters, and returns. The thread sleeps when the outermost block has committed
 * and made its deferred calls, and goes on after that block once it is notified or the time is up.
 * A transaction can wait once. In a body of tram.h, this is TRAM_EENCLOSED. */
TRAM_ITM_API void tram_itm_cond_wait(tram_cond *cond, double timeout, double priority);

/* ---- Deferred calls ---- */

TRAM_ITM_API void tram_itm_subscribe(tram_deferrable *deferrable);

/* The call is made after the commit, so it need not be transaction_safe. */
TRAM_ITM_API void tram_itm_atomic_defer(tram_deferred *call, void *arg,
                                        tram_deferrable *const *deferrables, size_t count);

/* For after a block: how the thread's last outermost one ended. TRAM_ETIMEOUT if its wait on a cond
 * timed out, TRAM_EDEFERRED if a deferred call failed, and otherwise 0. */
TRAM_ITM_API int tram_itm_status(void);

/* ---- Objects ----
 *
 * In a block, call these functions of tram.h by their usual names. They join its transaction. */

#define TRAM_ITM_JOINS(name)                                                                       \
  TRAM_ITM_API __typeof__(tram_##name) tram_itm_##name TRAM_ITM_ATTRIBUTE(transaction_pure)        \
      TRAM_ITM_ATTRIBUTE(transaction_wrap(tram_##name))

TRAM_ITM_JOINS(sleep);
TRAM_ITM_JOINS(object_deferrable);
TRAM_ITM_JOINS(queue_put);
TRAM_ITM_JOINS(queue_take);
TRAM_ITM_JOINS(queue_peek);
TRAM_ITM_JOINS(queue_close);
TRAM_ITM_JOINS(queue_length);
TRAM_ITM_JOINS(table_get);
TRAM_ITM_JOINS(table_get_string);
TRAM_ITM_JOINS(table_set);
TRAM_ITM_JOINS(table_set_string);
TRAM_ITM_JOINS(table_remove);
TRAM_ITM_JOINS(table_count);
TRAM_ITM_JOINS(lock_acquire);
TRAM_ITM_JOINS(lock_release);
TRAM_ITM_JOINS(lock_subscribe);
TRAM_ITM_JOINS(cond_notify_one);
TRAM_ITM_JOINS(cond_notify_all);
TRAM_ITM_JOINS(cond_notify_best);
TRAM_ITM_JOINS(semaphore_acquire);
TRAM_ITM_JOINS(semaphore_release);
TRAM_ITM_JOINS(promise_resolve);
TRAM_ITM_JOINS(promise_reject);
TRAM_ITM_JOINS(promise_join);

/* ---- For this header only ---- */

/* GCC removes a block that makes nothing but pure calls. So each is pure only under a second name.
 */
#define TRAM_ITM_ALLOWS(name)                                                                      \
  __typeof__(name) name##_in_block __asm__(#name) TRAM_ITM_ATTRIBUTE(transaction_pure)             \
      TRAM_ITM_ATTRIBUTE(transaction_wrap(name))

TRAM_ITM_ALLOWS(tram_itm_retry);
TRAM_ITM_ALLOWS(tram_itm_await);
TRAM_ITM_ALLOWS(tram_itm_wait_pred);
TRAM_ITM_ALLOWS(tram_itm_cond_wait);
TRAM_ITM_ALLOWS(tram_itm_subscribe);
TRAM_ITM_ALLOWS(tram_itm_atomic_defer);

/* Until some file of the process has these calls, a lone thread's blocks need no transaction. */
TRAM_ITM_API void tram_itm_is_included(void);
#ifndef TRAM_ITM_LIBRARY
__attribute__((constructor(101))) static void tram_itm_announce(void) { tram_itm_is_included(); }
#endif

#ifdef __cplusplus
}
#endif

#endif
