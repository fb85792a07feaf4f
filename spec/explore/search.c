/* Explores one case depth first, or replays one schedule of it, on TRAM_ENGINE's engine.
 *
 *   explore                    lists the cases, each with its quick and its full bound
 *   explore CASE BOUND         BOUND is a number, or "none"
 *   explore CASE replay SCHEDULE
 *
 * A schedule lists decisions as STEP:OPTION. At any other step the running thread goes on if it
 * can, or else the first one that can, and a choice has its first option. */
#include "state.h"

#include <inttypes.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { MAX_DEPTH = 4000, MAX_STATE = 1 << 19, FOUND_FAULT = 1, MISUSED = 2 };

/* Sets, of threads or of a choice's options. */
struct options {
  unsigned all, free; /* the rest count against the bound */
};

struct decision {
  uint64_t hash;
  unsigned step, taken;
  bool is_usual, is_choice;
  unsigned ready, ran; /* threads that could run here, and that did before the next decision */
};

static struct search {
  const struct scenario *scenario;
  struct visited visited;
  uint64_t executions;
  size_t depth;
  struct decision path[MAX_DEPTH];
} * search;

struct scene scene;

void fail(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  vprintf(format, arguments);
  va_end(arguments);
  if (search && !SPACE->is_replay) {
    printf("\nschedule: -");
    for (const struct decision *at = search->path; at < search->path + search->depth; at++)
      if (!at->is_usual) printf(",%u:%u", at->step, at->taken);
  }
  printf("\n");
  fflush(stdout);
  _exit(search ? FOUND_FAULT : MISUSED);
}

void trace(const char *operation, const void *addr, uint64_t value, const void *code) {
  if (SPACE->is_concurrent)
    printf("%5u  thread %d %-13s %12" PRIxPTR " %16" PRIx64 " @%p\n", SPACE->steps, SPACE->current,
           operation, (uintptr_t)addr, value, (const void *)((const char *)code - 1));
}

/* ---- Before and after the threads of a case run together ---- */

static void run_alone(int id, void (*function)(void)) {
  if (!function) return;
  thread_start(id, function);
  thread_resume(id);
  if (threads[id].sp) fail("deadlock: thread %d waits, though it is alone", id);
}

static int read_spare(tram_tx *tx, void *arg) { return (int)tram_load(tx, arg); }

static void live_history(void) {
  tram_options options = {.flags = search->scenario->history == UNFENCED ? TRAM_NO_PRIVATIZE : 0};
  if (!search->scenario->owns) library_share_all();
  OK(tram_atomic_with(&options, read_spare, &scene.spare[thread_number()]));
  scene.descriptors[thread_number()] = library_descriptor();
}

static void begin(void) {
  const struct scenario *scenario = search->scenario;
  run_alone(MAIN, library_prepare);
  run_alone(MAIN, scenario->set_up);
  for (int id = 0; id < MAX_THREADS && scenario->threads[id]; id++)
    if (scenario->history != NEW) run_alone(id, live_history);
  run_alone(0, scenario->prelude);
  for (int id = 0; id < MAX_THREADS && scenario->threads[id]; id++)
    thread_start(id, scenario->threads[id]);
}

static void clear_scene(void) {
  void *objects[] = {scene.queue, scene.semaphore, scene.lock, scene.cond, scene.table, scene.var};
  for (size_t i = 0; i < sizeof objects / sizeof *objects; i++) tram_release(objects[i]);
  free(scene.node);
  scene = (struct scene){0};
  system_end_thread();
  CHECK(tram_stat(TRAM_OBJECTS) == 0);
}

static void conclude(void) {
  for (int id = 0; id < MAX_THREADS; id++)
    if (threads[id].sp) fail("deadlock: thread %d waits for good", id);
  SPACE->is_concurrent = false;
  run_alone(MAIN, search->scenario->check);
  for (int id = 0; id < MAX_THREADS; id++) run_alone(id, system_end_thread);
  run_alone(MAIN, clear_scene);
  heap_check_leaks();
  SPACE->is_concurrent = true;
}

/* ---- Deciding ---- */

static struct options find_options(void) {
  if (SELF->options) return (struct options){(1U << SELF->options) - 1, 1};
  unsigned ready = 0, own = 1U << SPACE->current;
  for (int id = 0; id < MAX_THREADS; id++) {
    const struct thread *thread = &threads[id];
    if (thread->sp && (!thread->is_ready || thread->is_ready(thread))) ready |= 1U << id;
  }
  /* A thread in a timed sleep can run, but leaving it is no preemption. */
  return (struct options){ready, (ready & own) && !SELF->is_timed ? own : ready};
}

static unsigned first_of(unsigned set) { return (unsigned)__builtin_ctz(set); }

static void take(unsigned option) {
  int id = SELF->options ? SPACE->current : (int)option;
  if (search->depth) search->path[search->depth - 1].ran |= 1U << id;
  SPACE->answer = option;
  thread_resume(id);
}

/* A return to a state on the path is a livelock, unless a thread or a store was kept waiting. */
static void check_for_cycle(uint64_t hash) {
  unsigned ready = 0, ran = 0;
  for (size_t i = search->depth; i--;) {
    const struct decision *decision = &search->path[i];
    if (decision->is_choice && decision->taken) return;
    ready |= decision->ready;
    ran |= decision->ran;
    if (decision->hash == hash && !(ready & ~ran))
      fail("livelock: the threads go round in a cycle");
  }
}

/* Explores all that can follow the present state. `copy` is room for copies of states. */
static void explore(int budget, char *copy) {
  struct options options;
  unsigned allowed;
  for (;; take(first_of(allowed))) {
    options = find_options();
    allowed = budget ? options.all : options.free;
    if (__builtin_popcount(allowed) != 1) break;
  }
  /* Which thread ran last matters to a choice, and to what is a preemption. */
  uint64_t last = SELF->options || budget != NO_BOUND ? options.free : 0;
  uint64_t hash = state_hash() ^ last * 0x9e3779b97f4a7c15;
  bool is_new = visited_add(&search->visited, hash, allowed ? budget : NO_BOUND);
  if (!is_new || !allowed) {
    search->executions++;
    is_new ? conclude() : check_for_cycle(hash);
    return;
  }
  if (search->depth == MAX_DEPTH) fail("livelock: no end after %d decisions", MAX_DEPTH);
  struct decision *decision = &search->path[search->depth++];
  bool is_choice = SELF->options;
  unsigned step = SPACE->steps;
  int current = SPACE->current;
  char *room = state_save(copy);
  for (;;) {
    /* Costly options last: a state that is first met with less of the bound is explored twice. */
    unsigned option = first_of(allowed & options.free ? allowed & options.free : allowed);
    *decision = (struct decision){.hash = hash,
                                  .step = step,
                                  .taken = option,
                                  .is_usual = option == first_of(options.free),
                                  .is_choice = is_choice,
                                  .ready = is_choice ? 0 : options.all};
    take(option);
    explore(budget - (budget != NO_BOUND && !(options.free >> option & 1)), room);
    if (!(allowed &= ~(1U << option))) break;
    state_restore(copy);
    SPACE->steps = step;
    SPACE->current = current;
  }
  search->depth--;
}

/* Small bounds come first: they find the simplest failure, and cheaply learn what is shared. */
static void explore_up_to(int bound) {
  char *start = reserve((size_t)MAX_STATE * MAX_DEPTH), *room = state_save(start);
  for (int budget = 0;; budget = budget < 2 ? budget + 1 : bound) {
    do {
      state_restore(start);
      SPACE->steps = 0;
      SPACE->current = MAIN;
      SPACE->sharing_grew = false;
      search->executions = 0;
      visited_clear(&search->visited);
      explore(budget, room);
    } while (SPACE->sharing_grew);
    if (budget == bound) break;
  }
  printf("%" PRIu64 " executions, %zu states\n", search->executions, search->visited.count);
}

static void replay(char *schedule) {
  SPACE->is_replay = true;
  SPACE->steps = 0;
  SPACE->current = MAIN;
  schedule += *schedule == '-';
  for (struct options options; (options = find_options()).all;) {
    unsigned option = first_of(options.free);
    char *rest;
    if (*schedule == ',' && strtoul(schedule + 1, &rest, 10) == SPACE->steps && *rest == ':')
      option = (unsigned)strtoul(rest + 1, &schedule, 10);
    if (option > BUFFER_SIZE || !(options.all >> option & 1)) break;
    take(option);
  }
  if (*schedule || find_options().all) {
    search = NULL;
    fail("that is not a schedule of this case, engine and build");
  }
  conclude();
  printf("no failure\n");
}

/* ---- Starting ---- */

static void report_crash(int number) { fail("crash: signal %d", number); }

static const struct scenario *find_case(const char *name) {
  const struct scenario *groups[] = {engine_cases, waiting_cases,   sleeper_cases,
                                     memory_cases, ownership_cases, privatization_cases,
                                     alone_cases};
  for (size_t i = 0; i < sizeof groups / sizeof *groups; i++) {
    for (const struct scenario *scenario = groups[i]; scenario->name; scenario++) {
      if (name && strcmp(name, scenario->name) == 0) return scenario;
      if (!name) printf("%s %d %d\n", scenario->name, scenario->quick_bound, scenario->full_bound);
    }
  }
  if (name) fail("there is no case named %s", name);
  return NULL;
}

int main(int count, char **arguments) {
  const struct scenario *scenario = find_case(arguments[1]);
  if (!scenario) return 0;
  bool is_replay = count == 4 && strcmp(arguments[2], "replay") == 0;
  char *end = "";
  long bound =
      count != 3 || !strcmp(arguments[2], "none") ? NO_BOUND : strtol(arguments[2], &end, 10);
  if ((count != 3 && !is_replay) || *end || bound < 0 || bound > NO_BOUND)
    fail("usage: explore [CASE BOUND | CASE none | CASE replay SCHEDULE]");
  if (!tram_engine()) fail("%s", tram_strerror(TRAM_EENGINE));
  search = reserve(sizeof *search);
  search->scenario = scenario;
  struct sigaction action = {.sa_handler = report_crash};
  sigaction(SIGSEGV, &action, NULL);
  sigaction(SIGBUS, &action, NULL);
  sigaction(SIGABRT, &action, NULL);
  begin();
  SPACE->is_concurrent = true;
  is_replay ? replay(arguments[3]) : explore_up_to((int)bound);
  return 0;
}
