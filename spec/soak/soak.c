/* A mixed load on plain memory, with 32 threads: soak SECONDS. No worker waits with a timeout, and
 * the main thread is the watchdog. */
#include <inttypes.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <tram.h>

enum { THREADS = 32, ACCOUNTS = 256, PLACES = 8, STALL_SECONDS = 30, STOPPED = 1 };

static void check(bool holds, const char *problem) {
  if (holds) return;
  fprintf(stderr, "soak: %s\n", problem);
  _Exit(1);
}

static tram_word stop;

static int block_unless_stopped(tram_tx *tx) {
  if (!tram_load(tx, &stop)) tram_retry(tx);
  return STOPPED;
}

static tram_word add(tram_tx *tx, tram_word *word, tram_word amount) {
  tram_word sum = tram_load(tx, word) + amount;
  tram_store(tx, word, sum);
  return sum;
}

struct worker {
  pthread_t thread;
  size_t role;
  uint64_t random;
  struct node *taken;
  _Atomic uint64_t steps;
};

/* ---- A bank ---- */

static tram_word accounts[ACCOUNTS];

static int transfer(tram_tx *tx, void *arg) {
  uint64_t random = ((struct worker *)arg)->random;
  add(tx, &accounts[(random >> 32) % ACCOUNTS], 1);
  add(tx, &accounts[(random >> 48) % ACCOUNTS], (tram_word)-1);
  return 0;
}

static int audit(tram_tx *tx, void *arg) {
  tram_word total = 0;
  for (size_t i = 0; i < ACCOUNTS; i++) total += tram_load(tx, &accounts[i]);
  check(total == 0, "an attempt saw a state that never was");
  if (((struct worker *)arg)->random >> 60 == 0) tram_irrevocable(tx);
  return 0;
}

/* ---- A bounded stack, whose nodes are read by onlookers and taken private by consumers ---- */

struct node {
  struct node *next;
  tram_word number, complement;
};

static struct node *top;
static tram_word depth, pushed;
static _Atomic tram_word popped, popped_sum;

static int push(tram_tx *tx, void *arg) {
  (void)arg;
  if (tram_load(tx, &depth) == PLACES) return block_unless_stopped(tx);
  struct node *node = tram_alloc(tx, sizeof *node);
  tram_word number = add(tx, &pushed, 1);
  *node = (struct node){tram_load_ptr(tx, &top), number, ~number};
  tram_store_ptr(tx, &top, node);
  add(tx, &depth, 1);
  return 0;
}

static int pop(tram_tx *tx, void *arg) {
  struct node *node = ((struct worker *)arg)->taken = tram_load_ptr(tx, &top);
  if (!node) return block_unless_stopped(tx);
  tram_store_ptr(tx, &top, tram_load_ptr(tx, &node->next));
  add(tx, &depth, (tram_word)-1);
  return 0;
}

static void consume(struct node *node) {
  popped++;
  popped_sum += node->number;
  *(volatile tram_word *)&node->complement = node->number; /* which no onlooker may see */
  free(node);
}

static int look_on(tram_tx *tx, void *arg) {
  (void)arg;
  for (struct node *node = tram_load_ptr(tx, &top); node; node = tram_load_ptr(tx, &node->next))
    check(tram_load(tx, &node->number) == ~tram_load(tx, &node->complement),
          "an attempt read private memory");
  return 0;
}

/* ---- Deferred calls, and a predicate on what they do ---- */

static struct {
  tram_deferrable deferrable;
  tram_word begun, ended;
} job;

static int end_job(void *arg) {
  (void)arg;
  job.ended++;
  return 0;
}

static int begin_job(tram_tx *tx, void *arg) {
  tram_subscribe(tx, &job.deferrable);
  check(add(tx, &job.begun, 1) == tram_load(tx, &job.ended) + 1,
        "a deferred call was seen half done");
  tram_atomic_defer(tx, end_job, arg, &(tram_deferrable *){&job.deferrable}, 1);
  return 0;
}

static tram_word turn;

static int is_turn_of(tram_tx *tx, const void *place) {
  return tram_load(tx, &stop) || tram_load(tx, &turn) % 4 == *(const tram_word *)place;
}

static struct worker workers[THREADS];

static int take_turn(tram_tx *tx, void *arg) {
  tram_word place = (tram_word)((struct worker *)arg - workers) % 4;
  tram_wait_pred(tx, is_turn_of, &place, sizeof place);
  add(tx, &turn, 1);
  return 0;
}

/* ---- Running them ---- */

static const struct {
  const char *name;
  tram_body *body;
} roles[] = {{"teller", transfer}, {"auditor", audit},    {"producer", push},
             {"consumer", pop},    {"onlooker", look_on}, {"deferrer", begin_job},
             {"relay", take_turn}, {"teller", transfer}};

enum { ROLES = sizeof roles / sizeof *roles, PER_ROLE = THREADS / ROLES };

static int read_stop(tram_tx *tx, void *arg) {
  (void)arg;
  return tram_load(tx, &stop) ? STOPPED : 0;
}

static int set_stop(tram_tx *tx, void *arg) {
  (void)arg;
  tram_store(tx, &stop, 1);
  return 0;
}

static void *work(void *arg) {
  struct worker *self = arg;
  int result;
  while (!(result = tram_atomic(read_stop, NULL)) &&
         !(result = tram_atomic(roles[self->role].body, self))) {
    if (roles[self->role].body == pop) consume(self->taken);
    self->random = self->random * 6364136223846793005U + 1442695040888963407U;
    self->steps++;
  }
  check(result == STOPPED, tram_strerror(result));
  return NULL;
}

static uint64_t steps_of(size_t role) {
  uint64_t steps = 0;
  for (size_t i = 0; i < PER_ROLE; i++) steps += workers[role * PER_ROLE + i].steps;
  return steps;
}

static long peak_kilobytes(void) {
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  return usage.ru_maxrss;
}

/* Threads of one role may pass each other over, so it is each role that must move. */
static void watch_until(double end) {
  static uint64_t seen[ROLES];
  static double moved[ROLES];
  while (tram_now() < end) {
    tram_sleep(0.25);
    for (size_t role = 0; role < ROLES; role++) {
      uint64_t steps = steps_of(role);
      if (steps != seen[role] || moved[role] == 0) moved[role] = tram_now();
      seen[role] = steps;
      if (tram_now() - moved[role] <= STALL_SECONDS) continue;
      fprintf(stderr, "soak: every %s has stalled\n", roles[role].name);
      _Exit(1);
    }
  }
}

int main(int argc, char **argv) {
  check(argc == 2, "usage: soak SECONDS");
  double start = tram_now(), seconds = strtod(argv[1], NULL);
  for (size_t i = 0; i < THREADS; i++) {
    workers[i].role = i / PER_ROLE;
    workers[i].random = (i + 1) * 0x9e3779b97f4a7c15;
    check(pthread_create(&workers[i].thread, NULL, work, &workers[i]) == 0,
          "cannot start a thread");
  }
  watch_until(start + seconds / 2);
  long early = peak_kilobytes();
  watch_until(start + seconds);
  long late = peak_kilobytes();
  check(tram_atomic(set_stop, NULL) == 0, "cannot stop");
  for (size_t i = 0; i < THREADS; i++) pthread_join(workers[i].thread, NULL);

  while (tram_atomic(pop, workers) == 0) consume(workers->taken);
  tram_word expected = pushed % 2 ? (pushed + 1) / 2 * pushed : pushed / 2 * (pushed + 1);
  check(popped == pushed && popped_sum == expected, "an item was lost or repeated");
  for (size_t role = 0; role < ROLES; role++) {
    printf("C: %-10s %12" PRIu64 " steps\n", roles[role].name, steps_of(role));
    check(steps_of(role) > 0, "a role never ran");
  }
  printf("C: %" PRIu64 " commits, %" PRIu64 " conflicts, %" PRIu64
         " sleeps; at most %ld MB, and then %ld MB\n",
         tram_stat(TRAM_COMMITS), tram_stat(TRAM_ABORTS), tram_stat(TRAM_SLEEPS), early / 1024,
         late / 1024);
  check(late <= early + early / 4 + 16384, "memory keeps growing");
  return 0;
}
