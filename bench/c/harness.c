#include "harness.h"

#include "peak.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

struct bench_flag bench_time_is_up;

static char **arguments;
static atomic_size_t threads_ready;
static atomic_bool started;
static double wall_seconds, cpu_seconds;

static char scratch_directory[PATH_MAX];
static struct scratch_file {
  struct scratch_file *older;
  char path[PATH_MAX + 32];
} * scratch_files;

static void remove_scratch(void) {
  for (struct scratch_file *file = scratch_files; file; file = file->older) unlink(file->path);
  if (scratch_files) rmdir(scratch_directory);
}

void bench_fail(const char *message) {
  (void)fprintf(stderr, "%s: %s\n", arguments[0], message);
  remove_scratch();
  _Exit(EXIT_FAILURE);
}

const char *bench_init(int argc, char **argv) {
  arguments = argv;
  bench_check(argc >= 2, "expected WORKLOAD [key=value ...]");
  return argv[1];
}

static double number(const char *key, double fallback) {
  size_t length = strlen(key);
  for (char **argument = arguments + 2; *argument; argument++) {
    if (strncmp(*argument, key, length) != 0 || (*argument)[length] != '=') continue;
    char *end;
    double value = strtod(*argument + length + 1, &end);
    bench_check(*end == '\0' && value > 0 && value < 1e12, "arguments must be positive numbers");
    return value;
  }
  return fallback;
}

size_t bench_size(const char *key, size_t fallback) {
  double value = number(key, (double)fallback);
  bench_check(value == (double)(size_t)value, "sizes must be integers");
  return (size_t)value;
}

void *bench_alloc(size_t size) {
  size_t rounded = (size + BENCH_APART - 1) / BENCH_APART * BENCH_APART;
  void *block = aligned_alloc(BENCH_APART, rounded);
  if (!block) bench_fail("out of memory");
  return memset(block, 0, rounded);
}

const char *bench_scratch_file(void) {
  static size_t count;
  if (!scratch_files) {
    const char *parent = getenv("TMPDIR");
    snprintf(scratch_directory, sizeof scratch_directory, "%s/tram-bench-XXXXXX",
             parent && *parent ? parent : "/tmp");
    bench_check(mkdtemp(scratch_directory) != NULL, "cannot make a directory under TMPDIR");
    atexit(remove_scratch);
  }
  struct scratch_file *file = bench_alloc(sizeof *file);
  snprintf(file->path, sizeof file->path, "%s/%zu", scratch_directory, count++);
  file->older = scratch_files;
  scratch_files = file;
  int fd = open(file->path, O_WRONLY | O_CREAT, 0600);
  bench_check(fd >= 0 && close(fd) == 0, "cannot make a file under TMPDIR");
  return file->path;
}

static double read_clock(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

double bench_now(void) { return read_clock(CLOCK_MONOTONIC); }

void bench_pause(double seconds) {
  struct timespec left = {.tv_sec = (time_t)seconds};
  left.tv_nsec = (long)((seconds - (double)left.tv_sec) * 1e9);
  while (nanosleep(&left, &left) != 0) continue;
}

struct worker {
  pthread_t thread;
  void (*work)(size_t index);
  size_t index;
};

static void *run_worker(void *arg) {
  struct worker *worker = arg;
  atomic_fetch_add(&threads_ready, 1);
  /* Threads that slept here would be woken onto one core, and spend part of the run there. */
  while (!atomic_load(&started)) sched_yield();
  worker->work(worker->index);
  return NULL;
}

void bench_run(size_t threads, void (*work)(size_t index)) {
  double seconds = number("seconds", 1);
  struct worker *workers = bench_alloc(threads * sizeof *workers);
  for (size_t i = 0; i < threads; i++) {
    workers[i] = (struct worker){.work = work, .index = i};
    int error = pthread_create(&workers[i].thread, NULL, run_worker, &workers[i]);
    bench_check(error == 0, "cannot start a thread");
  }
  do bench_pause(0.001);
  while (atomic_load(&threads_ready) < threads);

  double wall_start = bench_now();
  double cpu_start = read_clock(CLOCK_PROCESS_CPUTIME_ID);
  atomic_store(&started, true);
  bench_pause(seconds);
  atomic_store(&bench_time_is_up.set, true);
  for (size_t i = 0; i < threads; i++) pthread_join(workers[i].thread, NULL);
  wall_seconds = bench_now() - wall_start;
  cpu_seconds = read_clock(CLOCK_PROCESS_CPUTIME_ID) - cpu_start;
  free(workers);
}

void bench_report(uint64_t ops) {
  bench_check(ops > 0, "no operation was completed");
  printf("ops=%llu seconds=%.6f cpu=%.6f peak=%.0f\n", (unsigned long long)ops, wall_seconds,
         cpu_seconds, bench_peak());
}
