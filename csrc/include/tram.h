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
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TRAM_VERSION "0.1.0"

#define TRAM_API __attribute__((visibility("default")))
#define TRAM_NORETURN __attribute__((noreturn))

/* ---- Errors ---- */

/* Tram's own results are negative. A call that fails has changed nothing. */
enum {
  TRAM_ETIMEOUT = -1,   /* the time was up before the call could go on */
  TRAM_ECLOSED = -2,    /* the queue is closed */
  TRAM_ENOMEM = -3,     /* out of memory */
  TRAM_EINVAL = -4,     /* a null argument, a NaN time or an unknown flag */
  TRAM_EALIGN = -5,     /* an address is not a multiple of the size accessed */
  TRAM_EREADONLY = -6,  /* a write in a read-only transaction */
  TRAM_ENOWAKE = -7,    /* it blocked having read nothing, so nothing could wake it */
  TRAM_ECANCELLED = -8, /* the lane that made the call was cancelled */
  TRAM_EUNWIND = -9     /* the enclosing Lua transaction must rerun or sleep: return to it */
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

/* Runs `first` and, if that blocks, undoes it and runs `second`. Returns the result of the one
 * that did not block. If both block so does the call, until a change to what either read. It is a
 * transaction by itself, or part of the enclosing one; nest it for more branches. */
TRAM_API int tram_or_else(tram_body *first, void *first_arg, tram_body *second, void *second_arg);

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
TRAM_API double tram_load_double(tram_tx *tx, const double *addr);
/* `addr` is the address of a pointer to any type of object. */
TRAM_API void *tram_load_ptr(tram_tx *tx, const void *addr);

TRAM_API void tram_store(tram_tx *tx, tram_word *addr, tram_word value);
TRAM_API void tram_store_u8(tram_tx *tx, uint8_t *addr, uint8_t value);
TRAM_API void tram_store_u16(tram_tx *tx, uint16_t *addr, uint16_t value);
TRAM_API void tram_store_u32(tram_tx *tx, uint32_t *addr, uint32_t value);
TRAM_API void tram_store_u64(tram_tx *tx, uint64_t *addr, uint64_t value);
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

/* ---- Queues ----
 *
 * A blocking FIFO queue of words. Each call is a transaction by itself, or part of the one that the
 * thread is running. An item wakes one blocked taker, and a free place one blocked putter. */

typedef struct tram_queue tram_queue;

#define TRAM_UNBOUNDED ((size_t)0)

/* NULL if out of memory. A large capacity costs nothing until it is used. Creating and freeing are
 * not undone with a transaction, so do them outside one. */
TRAM_API tram_queue *tram_queue_new(size_t capacity);

/* Gives up the queue. No thread may be in a call on it, or make one later. NULL is ignored. */
TRAM_API void tram_queue_free(tram_queue *queue);

/* 0, TRAM_ETIMEOUT or TRAM_ECLOSED. What was queued before the close can still be taken. */
TRAM_API int tram_queue_put(tram_queue *queue, tram_word item, double timeout);
TRAM_API int tram_queue_take(tram_queue *queue, tram_word *item, double timeout);
TRAM_API int tram_queue_peek(tram_queue *queue, tram_word *item, double timeout);

/* Ends all waits on the queue, and refuses later puts. Closing again does nothing. */
TRAM_API int tram_queue_close(tram_queue *queue);

TRAM_API int tram_queue_length(tram_queue *queue, size_t *length);

/* ---- Statistics ---- */

enum tram_counter {
  TRAM_COMMITS, /* outermost transactions that committed */
  TRAM_ABORTS,  /* attempts thrown away for a conflict */
  TRAM_SLEEPS,  /* times that a blocked transaction went to sleep; counted once it can be woken */
  TRAM_WAKEUPS, /* sleeps that a commit ended */
  TRAM_OBJECTS  /* queues and other shared objects that are not yet freed */
};

/* A count for the whole process; 0 for a counter that this version does not have. */
TRAM_API uint64_t tram_stat(enum tram_counter counter);

#ifdef __cplusplus
}
#endif

#endif
