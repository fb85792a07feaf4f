/* The benchmark of Louie, "Speculative Parallelism and Transactional Memory Algorithms in TBB and
 * LIBITM". An iteration seeds rand_r from one array, draws some numbers, and stores the last in
 * another: at its own index (`apart`), or half the time some way off (`ahead`, `behind`, `both`).
 * In `chain`, which is ours, the seed also depends on the previous iteration's result.
 *
 * Arguments: method, threads, seconds; and chunk_ns, the work in a chunk, without which the loop
 * picks its own grain. Method 1 is the loop without Tram, and those from 2 on are Tram's. */
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <tram.h>

#include "../harness.h"

enum { SIZE = 20000, LEAST_WORK = 400, VARIED_WORK = 100, DISTANCE = 64, CHANCE = 50 };

static struct shape {
  const char *name;
  bool looks_ahead, looks_behind, is_chained;
} shape;

static unsigned *seeds;
static tram_word *results, *expected;
static tram_ordered_options options;
static bool uses_tram;
static uint64_t iterations;

struct outcome {
  int64_t index;
  tram_word value;
};

/* Out of line, so that every method runs the same instructions. */
static __attribute__((noinline)) struct outcome compute(int64_t i, tram_word previous) {
  unsigned seed = seeds[i] + (unsigned)previous;
  int value = 0;
  for (int left = LEAST_WORK + rand_r(&seed) % VARIED_WORK; left--;) value = rand_r(&seed);
  if (shape.looks_behind && rand_r(&seed) % 100 < CHANCE)
    i -= DISTANCE;
  else if (shape.looks_ahead && rand_r(&seed) % 100 < CHANCE)
    i += DISTANCE;
  return (struct outcome){i < 0 ? 0 : i < SIZE ? i : SIZE - 1, (tram_word)value};
}

static void run_plain(tram_word *array) {
  for (int64_t i = 0; i < SIZE; i++) {
    struct outcome outcome = compute(i, shape.is_chained && i ? array[i - 1] : 0);
    array[outcome.index] = outcome.value;
  }
}

static int iterate(tram_tx *tx, int64_t i, void *arg) {
  tram_word *array = arg;
  struct outcome outcome = compute(i, shape.is_chained && i ? tram_load(tx, &array[i - 1]) : 0);
  tram_store(tx, &array[outcome.index], outcome.value);
  return 0;
}

static void work(size_t thread) {
  (void)thread;
  for (; bench_running(); iterations += SIZE) {
    memset(results, 0, SIZE * sizeof *results);
    if (uses_tram)
      bench_check(!tram_ordered_for(0, SIZE - 1, iterate, results, &options), "the loop failed");
    else
      run_plain(results);
    bench_check(!memcmp(results, expected, SIZE * sizeof *results), "not the plain loop's result");
  }
}

int main(int argc, char **argv) {
  static const struct shape shapes[] = {{"apart", false, false, false},
                                        {"ahead", true, false, false},
                                        {"behind", false, true, false},
                                        {"both", true, true, false},
                                        {"chain", false, false, true}};
  const char *workload = bench_init(argc, argv);
  for (size_t i = 0; i < BENCH_COUNT(shapes); i++)
    if (strcmp(shapes[i].name, workload) == 0) shape = shapes[i];
  bench_check(shape.name, "the workloads are apart, ahead, behind, both and chain");
  seeds = bench_alloc(SIZE * sizeof *seeds);
  results = bench_alloc(SIZE * sizeof *results);
  expected = bench_alloc(SIZE * sizeof *expected);
  uint64_t random = bench_seed(0);
  for (size_t i = 0; i < SIZE; i++) seeds[i] = (unsigned)bench_random_below(&random, UINT32_MAX);

  clock_t start = clock(); /* processor time, which a busy machine does not stretch */
  run_plain(expected);
  double iteration_ns = (double)(clock() - start) * 1e9 / CLOCKS_PER_SEC / SIZE;
  size_t method = bench_size("method", 2), chunk_ns = bench_size("chunk_ns", 0);
  uses_tram = method > 1;
  options.method = (enum tram_ordered_method)(uses_tram ? method - 2 : 0);
  options.threads = (unsigned)bench_size("threads", 2);
  if (chunk_ns) options.grain = (uint64_t)fmax(1, round((double)chunk_ns / iteration_ns));
  bench_run(1, work);
  bench_report(iterations);
  return 0;
}
