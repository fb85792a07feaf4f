/* The transactional memory that the workloads are compiled against, chosen by -DTM_CONTENDER. The
 * choice is made at compile time so that no contender pays for an indirect call of ours.
 *
 * A contender's header defines:
 *   tm_tx                              the type of a transaction's handle
 *   tm_setup(), tm_enter(), tm_leave() set-up for the process, and for each thread
 *   tm_load(tx, addr), tm_store(tx, addr, value), and the same with _u32
 *   tm_alloc(tx, size), tm_free(tx, block, size)
 *   TM_RUN(body, request, read_only)   runs body(tx, request) atomically; `request` points to a
 *                                      private struct that holds its arguments and results */
#ifndef BENCH_TM_H
#define BENCH_TM_H

#include <stdint.h>

typedef uintptr_t tm_word;

/* Inlined wherever a contender allows it, as a block written in place would be. */
#define TM_PART static inline __attribute__((always_inline))
#define TM_BODY TM_PART int

/* A function that holds a TM_RUN. A restart may be a longjmp, so it stays out of the timed loop. */
#define TM_CALLER static __attribute__((noinline)) void

#ifndef TM_CONTENDER
#define TM_CONTENDER "tm_tram.h"
#endif
#include TM_CONTENDER

#endif
