/* What every measuring program in C shares: its arguments, its timed threads and its report.
 *
 * A program is run as `PROGRAM WORKLOAD [key=value ...]`. It works for `seconds`, checks its
 * answer, and prints one line of key=value pairs. A wrong answer is a nonzero exit status. */
#ifndef BENCH_HARNESS_H
#define BENCH_HARNESS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Two cache lines, as processors fetch them in pairs. */
#define BENCH_APART 128

#define BENCH_COUNT(array) (sizeof(array) / sizeof *(array))

/* Keeps the arguments for the calls below, and returns the workload's name. */
const char *bench_init(int argc, char **argv);

/* The argument `key`, which must be a positive integer, or `fallback` if it was not given. */
size_t bench_size(const char *key, size_t fallback);

_Noreturn void bench_fail(const char *message);

static inline void bench_check(bool holds, const char *message) {
  if (!holds) bench_fail(message);
}

/* Zeroed memory that shares no cache line with anything else, and is already paged in. */
void *bench_alloc(size_t size);

/* The path of a new empty file, in a directory under TMPDIR that is removed when the program ends.
 */
const char *bench_scratch_file(void);

/* Seconds on the monotonic clock. */
double bench_now(void);
void bench_pause(double seconds);

/* A state for bench_random_below. */
static inline uint64_t bench_seed(size_t index) { return (index + 1) * 0x9e3779b97f4a7c15U; }

/* A number below `limit`, from the high bits of a linear congruential generator. */
static inline size_t bench_random_below(uint64_t *state, size_t limit) {
  *state = *state * 6364136223846793005U + 1442695040888963407U;
  return (size_t)(((*state >> 32) * limit) >> 32);
}

/* Starts work(0) to work(threads - 1) together, and times them until the last has returned. */
void bench_run(size_t threads, void (*work)(size_t index));

struct bench_flag {
  _Alignas(BENCH_APART) atomic_bool set;
};
extern struct bench_flag bench_time_is_up;

/* Whether a thread of bench_run should go on. Cheap enough to ask before each operation. */
static inline bool bench_running(void) {
  return !atomic_load_explicit(&bench_time_is_up.set, memory_order_relaxed);
}

/* Prints the result of bench_run, in which the threads completed `ops` operations in all. */
void bench_report(uint64_t ops);

#endif
