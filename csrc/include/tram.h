/* Tram: transactional memory for C.
 *
 * A transaction is a function, its body, that reaches shared memory only through the loads and
 * stores below. Commits are strictly serializable, and every attempt, even one that is thrown
 * away, sees a state that once existed. There is no set-up call for a process or a thread.
 *
 * A body may run more than once, and any Tram call in it may leave it by longjmp. So it must not
 * do I/O, hold a lock, call malloc (use tram_alloc) or own a C++ object with a destructor. It may
 * write its results to the caller's private memory, provided that each run sets them anew.
 */
#ifndef TRAM_H
#define TRAM_H

#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <stddef.h>
#include <stdint.h>

/* The system's mutex: on Windows, an SRWLOCK that is held exclusively. */
#ifdef _WIN32
typedef struct _RTL_SRWLOCK tram_mutex;
#else
typedef pthread_mutex_t tram_mutex;
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define TRAM_VERSION "0.1.0"

#ifndef _WIN32
#define TRAM_API __attribute__((visibility("default")))
#elif defined(TRAM_ONE_UNIT) && !defined(TRAM_STATIC) /* Tram itself is being built, for a DLL */
#define TRAM_API __declspec(dllexport)
#else
#define TRAM_API
#endif
#define TRAM_NORETURN __attribute__((noreturn))

/* ---- Errors ---- */

/* Tram's own results are negative. A call that fails has changed nothing, but for TRAM_EDEFERRED.
 */
enum {
  TRAM_ETIMEOUT = -1,      /* the time was up before the call could go on */
  TRAM_ECLOSED = -2,       /* the queue is closed */
  TRAM_ENOMEM = -3,        /* out of memory */
  TRAM_EINVAL = -4,        /* a null argument, a NaN time, an unknown flag or a cancel with 0 */
  TRAM_EALIGN = -5,        /* an address is not a multiple of the size accessed */
  TRAM_EREADONLY = -6,     /* a write in a read-only transaction */
  TRAM_ENOWAKE = -7,       /* it blocked having read nothing, so nothing could wake it */
  TRAM_ECANCELLED = -8,    /* the lane that made the call was cancelled */
  TRAM_EUNWIND = -9,       /* the enclosing Lua transaction must rerun or sleep: return to it */
  TRAM_EIRREVOCABLE = -10, /* it blocked or restarted after tram_irrevocable */
  TRAM_ENOTOWNER = -11,    /* the caller does not hold the lock */
  TRAM_EENCLOSED = -12,    /* the call cannot be part of this transaction */
  TRAM_EDEFERRED = -13,    /* the transaction did commit, but a deferred call failed */
  TRAM_ETYPE = -14,        /* Lua put a value there that is not a word; it stays */
  TRAM_ESETTLED = -15,     /* the promise has its outcome already */
  TRAM_EREJECTED = -16,    /* the promise was rejected */
  TRAM_EOVERFLOW = -17,    /* a count is at its limit */
  TRAM_ENOKEY = -18,       /* the table has no such key */
  TRAM_EENGINE = -19,      /* there is no engine of that name, be it from TRAM_ENGINE or a call */
  TRAM_ESTARTED = -20,     /* it is too late to choose an engine */
  TRAM_EFORKED = -21       /* the process was forked while other threads were using Tram */
};

/* A sentence for any result of a Tram call. The string is static. */
TRAM_API const char *tram_strerror(int error);

/* ---- Time ---- */

/* Timeouts are in seconds. Zero or less does not wait, and NaN is TRAM_EINVAL. Reruns of a
 * transaction do not restart a timeout, and a condition that holds beats one that has expired. */
#define TRAM_FOREVER HUGE_VAL

/* Seconds on the monotonic clock; always positive. */
TRAM_API double tram_now(void);

/* Blocks for that long. In a transaction it blocks the transaction, so as the last branch of
 * tram_or_else it is a timeout. */
TRAM_API int tram_sleep(double seconds);

/* ---- Transactions ---- */

typedef uintptr_t tram_word;

/* The running transaction. Valid only in the body that received it, on that thread. */
typedef struct tram_tx tram_tx;

/* Returns 0 to commit. Any other result undoes the body and is returned to the caller: use
 * positive ones for your own, or pass on one of Tram's. */
typedef int tram_body(tram_tx *tx, void *arg);

/* Runs body(tx, arg) atomically. Inside another transaction it becomes part of that one, and a
 * nonzero result undoes only the nested part.
 *
 * It is privatization-safe: once the outermost call returns, data that it unlinked, or saw to be
 * unlinked, may be used and freed without a transaction. For that it waits for the transactions on
 * plain memory that were running when it committed; never for one that is blocked. */
TRAM_API int tram_atomic(tram_body *body, void *arg);

enum {
  /* A write fails the transaction with TRAM_EREADONLY. Holds for what is nested in it, too. */
  TRAM_READ_ONLY = 1,
  /* A promise that the transaction privatizes nothing, which spares it the wait after commit.
   * tram_free stays safe. Only the outermost transaction's flag counts. */
  TRAM_NO_PRIVATIZE = 2
};

/* All zero gives tram_atomic's behaviour. */
typedef struct tram_options {
  unsigned flags;
  /* A time on tram_now's clock, or 0 for none. If the body is still blocked then, it is undone and
   * the result is TRAM_ETIMEOUT. */
  double deadline;
} tram_options;

/* tram_atomic with options, which may be NULL. */
TRAM_API int tram_atomic_with(const tram_options *options, tram_body *body, void *arg);

/* tram_atomic that gives up with TRAM_ETIMEOUT, and no effect, if still blocked after `seconds`. */
TRAM_API int tram_within(double seconds, tram_body *body, void *arg);

/* Undoes the attempt and sleeps until something that it read has a new value; then it runs again.
 * A store of the value already there does not wake it. */
TRAM_API TRAM_NORETURN void tram_retry(tram_tx *tx);

/* Undoes the whole attempt and runs it again at once, for a body that decides from something
 * private. It is no conflict, and earns no priority. To wait for another thread, use tram_retry. */
TRAM_API TRAM_NORETURN void tram_restart(tram_tx *tx);

/* Leaves the innermost body or block as if it had returned `result`, which undoes it. A result of 0
 * is TRAM_EINVAL. */
TRAM_API TRAM_NORETURN void tram_cancel(tram_tx *tx, int result);

/* Calls call(arg) if the attempt, or the nested part that is running, is undone: after its writes
 * are, before it reruns or sleeps, and newest first. The call cannot use Tram; a transaction there
 * fails with TRAM_EENCLOSED. Nor may it free memory that the attempt loaded or stored: that is what
 * tram_alloc is for. If there is no memory to note the call, it is made at once. */
TRAM_API void tram_on_abort(tram_tx *tx, void (*call)(void *arg), void *arg);

/* Runs `first` and, if that blocks, undoes it and runs `second`. Returns the result of the one
 * that did not block. If both block so does the call, until a change to what either read. It is a
 * transaction by itself, or part of the enclosing one; nest it for more branches. */
TRAM_API int tram_or_else(tram_body *first, void *first_arg, tram_body *second, void *second_arg);

/* Some bytes of shared memory; or, with a size of TRAM_OBJECT, one of Tram's objects. */
typedef struct tram_span {
  const void *addr;
  size_t size;
} tram_span;

#define TRAM_OBJECT SIZE_MAX

/* As tram_retry, but only a change to one of the spans wakes it: a change from what was committed
 * there, whatever the attempt itself wrote. A span may lie in memory that the attempt allocated. */
TRAM_API TRAM_NORETURN void tram_await(tram_tx *tx, const tram_span *spans, size_t count);

/* Nonzero if it holds. It may only read, and one that blocks does not hold. */
typedef int tram_predicate(tram_tx *tx, const void *arg);

/* Returns if predicate(tx, arg) holds. Otherwise undoes the attempt, and runs it again only once
 * the predicate holds for the committed state. If it does so already, and only the attempt's own
 * writes made it false, something that the attempt read must change first.
 *
 * It is tested by the threads that commit changes to what it read, on a copy of the `size` bytes at
 * `arg`; with a size of 0, on `arg` itself. So what that points to must not be a local variable of
 * a body, nor be freed while the transaction waits. */
TRAM_API void tram_wait_pred(tram_tx *tx, tram_predicate *predicate, const void *arg, size_t size);

/* The rest of the transaction runs exactly once, so it may do I/O. It still uses tram_load and
 * tram_store, and a nonzero result still undoes its writes. All other writers wait until it ends.
 * Blocking after this fails with TRAM_EIRREVOCABLE. */
TRAM_API void tram_irrevocable(tram_tx *tx);

/* ---- The block form ----
 *
 *   TRAM_BEGIN(tx)
 *     tram_store(tx, &total, tram_load(tx, &total) + 1);
 *   TRAM_END
 *
 * It commits when control leaves the block in any way: by its end, break, continue, goto or return.
 * Local variables are not undone. As with setjmp, one that the block changes and a rerun reads must
 * be volatile; it is best to assign each before reading it. GCC's -Wextra warns of others too,
 * unless the block has a function to itself.
 *
 * TRAM_BEGIN_STATUS(tx, &status) stores what tram_atomic would return in an int, and
 * TRAM_BEGIN_WITH(tx, &options, &status) what tram_atomic_with would. With no status there is
 * nobody to tell, so one of Tram's errors prints its cause and aborts; a positive result from
 * tram_cancel only ends the block. Blocks nest in each other and in bodies, but cannot be the
 * outermost part of a transaction that calls tram_cond_wait. */
#define TRAM_BEGIN(tx) TRAM_BEGIN_STATUS(tx, NULL)
#define TRAM_BEGIN_STATUS(tx, status) TRAM_OPEN_BLOCK(tx, tram_block_open(&tram_block_##tx, status))
#define TRAM_BEGIN_WITH(tx, options, status)                                                       \
  TRAM_OPEN_BLOCK(tx, tram_block_open_with(&tram_block_##tx, options, status))
#define TRAM_END                                                                                   \
  }                                                                                                \
  }

/* For those macros only. */
#define TRAM_OPEN_BLOCK(tx, open)                                                                  \
  {                                                                                                \
    tram_block tram_block_##tx __attribute__((cleanup(tram_block_leave)));                         \
    open;                                                                                          \
    (void)TRAM_SETJMP(tram_block_##tx.checkpoint);                                                 \
    tram_tx *const tx = tram_block_enter(&tram_block_##tx);                                        \
    if (tx) {
#ifdef _WIN64
#define TRAM_SETJMP(buffer) _setjmp(buffer, NULL) /* with no frame, longjmp does not unwind */
#elif defined(__linux__) || defined(_WIN32)
#define TRAM_SETJMP setjmp
#else
#define TRAM_SETJMP _setjmp /* there, setjmp saves the signal mask */
#endif
typedef struct tram_block {
  jmp_buf checkpoint;
  uint64_t opaque[32];
} tram_block;
TRAM_API void tram_block_open(tram_block *block, int *status);
TRAM_API void tram_block_open_with(tram_block *block, const tram_options *options, int *status);
TRAM_API tram_tx *tram_block_enter(tram_block *block);
TRAM_API void tram_block_leave(tram_block *block);

/* ---- Loads and stores ----
 *
 * An address must be a multiple of the size accessed, or the transaction fails with TRAM_EALIGN.
 * It must outlive the outermost transaction, so it cannot be a local variable of a body. Sizes may
 * be mixed on the same memory, and no access touches a byte beside the ones it names. */

TRAM_API tram_word tram_load(tram_tx *tx, const tram_word *addr);
TRAM_API uint8_t tram_load_u8(tram_tx *tx, const uint8_t *addr);
TRAM_API uint16_t tram_load_u16(tram_tx *tx, const uint16_t *addr);
TRAM_API uint32_t tram_load_u32(tram_tx *tx, const uint32_t *addr);
TRAM_API uint64_t tram_load_u64(tram_tx *tx, const uint64_t *addr);
TRAM_API int8_t tram_load_i8(tram_tx *tx, const int8_t *addr);
TRAM_API int16_t tram_load_i16(tram_tx *tx, const int16_t *addr);
TRAM_API int32_t tram_load_i32(tram_tx *tx, const int32_t *addr);
TRAM_API int64_t tram_load_i64(tram_tx *tx, const int64_t *addr);
TRAM_API float tram_load_float(tram_tx *tx, const float *addr);
TRAM_API double tram_load_double(tram_tx *tx, const double *addr);
/* `addr` is the address of a pointer to any type of object. */
TRAM_API void *tram_load_ptr(tram_tx *tx, const void *addr);

TRAM_API void tram_store(tram_tx *tx, tram_word *addr, tram_word value);
TRAM_API void tram_store_u8(tram_tx *tx, uint8_t *addr, uint8_t value);
TRAM_API void tram_store_u16(tram_tx *tx, uint16_t *addr, uint16_t value);
TRAM_API void tram_store_u32(tram_tx *tx, uint32_t *addr, uint32_t value);
TRAM_API void tram_store_u64(tram_tx *tx, uint64_t *addr, uint64_t value);
TRAM_API void tram_store_i8(tram_tx *tx, int8_t *addr, int8_t value);
TRAM_API void tram_store_i16(tram_tx *tx, int16_t *addr, int16_t value);
TRAM_API void tram_store_i32(tram_tx *tx, int32_t *addr, int32_t value);
TRAM_API void tram_store_i64(tram_tx *tx, int64_t *addr, int64_t value);
TRAM_API void tram_store_float(tram_tx *tx, float *addr, float value);
TRAM_API void tram_store_double(tram_tx *tx, double *addr, double value);
TRAM_API void tram_store_ptr(tram_tx *tx, void *addr, const void *value);

/* Copy from shared memory to private memory, and the other way. Any alignment will do. */
TRAM_API void tram_load_bytes(tram_tx *tx, void *to, const void *shared, size_t size);
TRAM_API void tram_store_bytes(tram_tx *tx, void *shared, const void *from, size_t size);

/* ---- Memory ---- */

/* A block from malloc that is released if the attempt is undone. Until the commit it is private,
 * so plain stores may initialize it. Never NULL: the transaction fails with TRAM_ENOMEM. */
TRAM_API void *tram_alloc(tram_tx *tx, size_t size);

/* If the transaction commits, frees a block from tram_alloc or malloc once no transaction can
 * still read it. NULL is ignored. */
TRAM_API void tram_free(tram_tx *tx, void *block);

/* ---- Deferred calls ---- */

/* Put one in a struct that deferred calls work on. All zero is unlocked. Every transaction that
 * uses the struct must first call tram_subscribe on it. */
typedef struct tram_deferrable {
  uint64_t opaque __attribute__((aligned(8)));
} tram_deferrable;

/* Blocks while another thread's deferred call has it locked. Since that may write the struct
 * without a transaction, its locking wakes a subscriber, even one in tram_await or tram_wait_pred.
 * To spare the body that rerun, subscribe in the predicate. */
TRAM_API void tram_subscribe(tram_tx *tx, tram_deferrable *deferrable);

/* Stands for one of Tram's objects, whose calls all subscribe by themselves. */
TRAM_API tram_deferrable *tram_object_deferrable(void *object);

/* Returns 0, or anything else if it failed. */
typedef int tram_deferred(void *arg);

/* Calls call(arg) once, after the outermost commit, in the order of the calls to this function.
 * The deferrables, of which there may be none, are locked from the commit until it returns, so
 * nobody sees the state in between. It may use their structs without a transaction, and memory that
 * the transaction freed; it may do I/O, block and run transactions.
 *
 * A call must not free a struct that it has locked, though its transaction may.
 *
 * If one fails, the rest still run, and the outermost call returns TRAM_EDEFERRED. */
TRAM_API void tram_atomic_defer(tram_tx *tx, tram_deferred *call, void *arg,
                                tram_deferrable *const *deferrables, size_t count);

/* ---- Objects ----
 *
 * Queues, tables, locks, condition variables, semaphores, barriers and promises. Each call on one
 * is a transaction by itself, or part of the one that the thread is running.
 *
 * They are counted. A `_new` function returns one with a reference for the caller, or NULL if out
 * of memory. That and these two are not undone with a transaction, so call them outside one. */

TRAM_API void tram_retain(void *object);
TRAM_API void tram_release(void *object); /* NULL is ignored */

/* ---- Queues: first in, first out. An item wakes one taker, and a free place one putter. ---- */

typedef struct tram_queue tram_queue;

#define TRAM_UNBOUNDED ((size_t)0)

/* A large capacity costs nothing until it is used. */
TRAM_API tram_queue *tram_queue_new(size_t capacity);

/* 0, TRAM_ETIMEOUT or TRAM_ECLOSED. What was queued before the close can still be taken. */
TRAM_API int tram_queue_put(tram_queue *queue, tram_word item, double timeout);
TRAM_API int tram_queue_take(tram_queue *queue, tram_word *item, double timeout);
TRAM_API int tram_queue_peek(tram_queue *queue, tram_word *item, double timeout);

/* Ends all waits on the queue, and refuses later puts. Closing again does nothing. */
TRAM_API int tram_queue_close(tram_queue *queue);

TRAM_API int tram_queue_length(tram_queue *queue, size_t *length);

/* ---- Tables ----
 *
 * Maps from integers and strings, which Lua sees as tram.table. Transactions on different keys do
 * not conflict. To wait for a key, call tram_retry when it is not there. */

typedef struct tram_table tram_table;

/* A string of `number` bytes; or, if `bytes` is NULL, the integer `number`. */
typedef struct tram_key {
  const char *bytes;
  int64_t number;
} tram_key;

TRAM_API tram_table *tram_table_new(void);

/* 0, TRAM_ENOKEY or TRAM_ETYPE. Of a string, at most `room` bytes are copied, with no terminator,
 * and `*size` is its whole length. */
TRAM_API int tram_table_get(tram_table *table, tram_key key, tram_word *value);
TRAM_API int tram_table_get_string(tram_table *table, tram_key key, void *buffer, size_t room,
                                   size_t *size);

TRAM_API int tram_table_set(tram_table *table, tram_key key, tram_word value);
TRAM_API int tram_table_set_string(tram_table *table, tram_key key, const void *bytes, size_t size);
TRAM_API int tram_table_remove(tram_table *table, tram_key key); /* 0 even if it was not there */
TRAM_API int tram_table_count(tram_table *table, size_t *count);

/* ---- Locks ----
 *
 * Reentrant, and owned by a thread; those of a thread that ends are released. Acquiring several in
 * one transaction cannot deadlock. The holder may use what the lock guards without a transaction,
 * provided that transactions which use it subscribe. */

typedef struct tram_lock tram_lock;

TRAM_API tram_lock *tram_lock_new(void);
TRAM_API int tram_lock_acquire(tram_lock *lock, double timeout);
TRAM_API int tram_lock_release(tram_lock *lock); /* 0 or TRAM_ENOTOWNER */

/* Blocks while another thread holds the lock. The transaction then commits only if none has taken
 * it since. Subscribers do not exclude each other. */
TRAM_API int tram_lock_subscribe(tram_lock *lock);

/* ---- Condition variables ----
 *
 * A wait ends only by a notification or its timeout, and a notification always goes to a waiter
 * that then reports it. Notifying takes effect at commit; with no waiter it does nothing. */

typedef struct tram_cond tram_cond;

enum tram_cond_order { TRAM_FIFO, TRAM_LIFO };

TRAM_API tram_cond *tram_cond_new(enum tram_cond_order order);

/* A body, which is told whether the wait before it was notified or timed out. */
typedef int tram_continuation(tram_tx *tx, int notified, void *arg);

/* Commits all that came before, enclosing bodies' work included, runs its deferred calls, and
 * sleeps. Then runs `next` as a new transaction, whose result the outermost call returns; NULL does
 * nothing and gives 0 or TRAM_ETIMEOUT. The rest of every enclosing body is skipped, so `arg` must
 * not point into one. Under a deadline, or in a Lua transaction, it fails with TRAM_EENCLOSED. */
TRAM_API TRAM_NORETURN void tram_cond_wait(tram_tx *tx, tram_cond *cond, tram_continuation *next,
                                           void *arg, double timeout, double priority);

/* These release the lock, however many times it is held, or the mutex; wait; and take it again.
 * They return 0 or TRAM_ETIMEOUT; in a transaction, TRAM_EENCLOSED. */
TRAM_API int tram_cond_wait_lock(tram_cond *cond, tram_lock *lock, double timeout, double priority);
TRAM_API int tram_cond_wait_mutex(tram_cond *cond, tram_mutex *mutex, double timeout,
                                  double priority);

TRAM_API int tram_cond_notify_one(tram_cond *cond);
TRAM_API int tram_cond_notify_all(tram_cond *cond);
/* The waiter with the highest priority; of equals, the first in the cond's order. */
TRAM_API int tram_cond_notify_best(tram_cond *cond);

/* ---- Semaphores ---- */

typedef struct tram_semaphore tram_semaphore;

TRAM_API tram_semaphore *tram_semaphore_new(size_t permits);
TRAM_API int tram_semaphore_acquire(tram_semaphore *semaphore, double timeout);
TRAM_API int tram_semaphore_release(tram_semaphore *semaphore);

/* ---- Barriers ---- */

typedef struct tram_barrier tram_barrier;

/* Reusable. NULL too if `parties` is 0. */
TRAM_API tram_barrier *tram_barrier_new(size_t parties);

/* Returns once all parties have arrived. One that times out no longer counts as arrived. In a
 * transaction it fails with TRAM_EENCLOSED, since the others must see it arrive before it ends. */
TRAM_API int tram_barrier_wait(tram_barrier *barrier, double timeout);

/* ---- Promises: an outcome that is set once, and that any number may wait for. ---- */

typedef struct tram_promise tram_promise;

TRAM_API tram_promise *tram_promise_new(void);
TRAM_API int tram_promise_resolve(tram_promise *promise, tram_word value); /* 0 or TRAM_ESETTLED */
TRAM_API int tram_promise_reject(tram_promise *promise, tram_word reason);

/* 0 with the value, TRAM_EREJECTED with the reason (0 if Lua's is not a word), or TRAM_ETIMEOUT.
 * `outcome` may be NULL. */
TRAM_API int tram_promise_join(tram_promise *promise, tram_word *outcome, double timeout);

/* ---- Ordered loops ---- */

typedef int tram_loop_body(tram_tx *tx, int64_t i, void *arg);

/* How chunks of iterations are kept apart. Under the norec engine, all of them use that. */
enum tram_ordered_method {
  TRAM_ORDERED_DEFAULT, /* lazy, and runs ever more of the plain loop while speculation fails */
  TRAM_ORDERED_LAZY,    /* writes wait in a log until the chunk's turn */
  TRAM_ORDERED_EAGER,   /* writes are made in place, under locks that last until its turn */
  TRAM_ORDERED_HTM,     /* hardware transactions; without them, as lazy */
  /* In place and without locks. A body may see an earlier iteration half done, and no other
   * transaction may run on the loop's plain memory until the loop returns. */
  TRAM_ORDERED_OANCEA
};

typedef struct tram_ordered_report {
  int64_t stopped_at; /* the iteration that failed, or else `last`; `first` if none was run */
  unsigned threads;   /* that it had, with the caller */
  uint64_t ahead;     /* iterations that began before their turn, and stood */
  uint64_t reruns;    /* chunks that began before their turn, in vain */
  uint64_t fallbacks; /* times that the plain loop took over */
} tram_ordered_report;

/* All zero gives the defaults. */
typedef struct tram_ordered_options {
  unsigned threads; /* at most, with the caller; 0 for one for each processor */
  uint64_t grain;   /* iterations in a chunk; 0 to have it chosen as the loop runs */
  enum tram_ordered_method method;
  unsigned flags;              /* TRAM_NO_PRIVATIZE, for every iteration */
  tram_ordered_report *report; /* filled in on return, unless NULL */
} tram_ordered_options;

/* Has the effect of the plain loop that runs body(tx, i, arg) with tram_atomic for each i from
 * `first` to `last` inclusive, and stops at the first nonzero result, which it returns. But other
 * threads run later iterations ahead of their turn. `options` may be NULL. Inside a transaction it
 * is the plain loop, and part of that transaction.
 *
 * So a body may be run on a state that lacks some of the iterations before it. There it may block,
 * fail, or loop on loads and stores, and none of that counts; but it must not crash, or loop for
 * ever without them. Deferred calls are made in order, on any of the loop's threads. They must not
 * end that thread or return with a lock acquired, and what they write without a transaction must
 * be locked for them if a later iteration reads it. */
TRAM_API int tram_ordered_for(int64_t first, int64_t last, tram_loop_body *body, void *arg,
                              const tram_ordered_options *options);

/* ---- Engines ---- */

/* Picks "lazy" (the default), "eager", "norec" or "htm", in place of what the environment variable
 * TRAM_ENGINE says. It must come before the first transaction, and before a second thread uses
 * Tram. 0, TRAM_EENGINE or TRAM_ESTARTED. */
TRAM_API int tram_set_engine(const char *name);

/* The engine's name; NULL if TRAM_ENGINE names none. */
TRAM_API const char *tram_engine(void);

/* Nonzero if the engine is "htm" and the processor's transactions work. Without them, that engine
 * runs as "lazy" does. */
TRAM_API int tram_uses_hardware(void);

/* ---- Statistics ---- */

enum tram_counter {
  TRAM_COMMITS, /* outermost transactions that committed */
  TRAM_ABORTS,  /* attempts thrown away for a conflict */
  TRAM_SLEEPS,  /* times that a blocked transaction went to sleep; counted once it can be woken */
  TRAM_WAKEUPS, /* sleeps that a commit ended */
  TRAM_OBJECTS, /* queues and other shared objects that are not yet freed */

  TRAM_HARDWARE_COMMITS,  /* commits in hardware, of a whole body or of a software attempt */
  TRAM_HARDWARE_ABORTS,   /* hardware transactions that aborted; TRAM_ABORTS leaves them out */
  TRAM_HARDWARE_FALLBACKS /* bodies and commits that went on in software after those */
};

/* A count for the whole process; 0 for a counter that this version does not have. */
TRAM_API uint64_t tram_stat(enum tram_counter counter);

/* For libtram-itm only. NULL unless `version` is this library's. */
TRAM_API const void *tram_port(const char *version);

#ifdef __cplusplus
}
#endif

#endif
