/* history SEED ROUNDS [FAULT]: records and checks rounds with the seeds from SEED on.
 *
 * With FAULT it is hunting a planted bug, and passes over faults whose names start otherwise. It
 * then keeps to short rounds on plain memory, where a broken engine cannot lead to a wild pointer.
 */
#include "history.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <tram.h>
#include <unistd.h>

/* Seconds for a round. A planted hang is not worth the wait. */
enum { PATIENCE = 60, PATIENCE_WITH_PLANTED_HANG = 1 };

static const char *const event_names[EVENTS] = {"commits",
                                                "failures",
                                                "blocks",
                                                "nested commits",
                                                "nested rollbacks",
                                                "nested errors",
                                                "second branches",
                                                "timeouts",
                                                "irrevocables",
                                                "visits",
                                                "visits after solitude",
                                                "conflicts",
                                                "wake-ups",
                                                "attempts"};

/* Made beforehand, since a signal handler cannot format. */
static char seed_line[64];

static void report_signal(int number) {
  const char *fault = number == SIGALRM ? "hang: a round did not end\n" : "crash\n";
  bool told = write(STDOUT_FILENO, fault, strlen(fault)) > 0 &&
              write(STDOUT_FILENO, seed_line, strlen(seed_line)) > 0;
  _exit(told ? 1 : 2);
}

static const char *run_round(uint64_t seed, const char *hunted, uint64_t *events) {
  struct history history = {0};
  (void)snprintf(seed_line, sizeof seed_line, "in the round with SEED=%" PRIu64 "\n", seed);
  alarm(hunted && strcmp(hunted, "hang") == 0 ? PATIENCE_WITH_PLANTED_HANG : PATIENCE);
  record_round(seed, hunted, &history, events);
  const char *fault = check_history(&history);
  for (int i = 0; i < THREADS; i++) free(history.logs[i].records);
  return fault && (!hunted || strncmp(fault, hunted, strlen(hunted)) == 0) ? fault : NULL;
}

static bool report_events(uint64_t *events) {
  events[CONFLICTS] = tram_stat(TRAM_ABORTS);
  events[WAKEUPS] = tram_stat(TRAM_WAKEUPS);
  bool met_all = true;
  for (int i = 0; i < EVENTS; i++) {
    if (!events[i]) printf("never happened: %s\n", event_names[i]);
    met_all = met_all && events[i];
  }
  for (int i = 0; i < EVENTS; i++)
    printf("%" PRIu64 " %s%s", events[i], event_names[i], i + 1 < EVENTS ? ", " : "\n");
  return met_all;
}

static bool parse(const char *text, uint64_t *number) {
  *number = strtoull(text, NULL, 10);
  return *text && strspn(text, "0123456789") == strlen(text);
}

int main(int argc, char **argv) {
  uint64_t seed, rounds, events[EVENTS] = {0};
  if (argc < 3 || argc > 4 || !parse(argv[1], &seed) || !parse(argv[2], &rounds)) {
    (void)fputs("usage: history SEED ROUNDS [FAULT], where the first two are numbers\n", stderr);
    return 2;
  }
  if (!tram_engine()) {
    (void)fprintf(stderr, "history: %s\n", tram_strerror(TRAM_EENGINE));
    return 2;
  }
  static const int signals[] = {SIGALRM, SIGSEGV, SIGBUS, SIGABRT};
  for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
    (void)signal(signals[i], report_signal);
  for (uint64_t i = 0; i < rounds; i++) {
    const char *fault = run_round(seed + i, argv[3], events);
    if (!fault) continue;
    printf("%s\n%s", fault, seed_line);
    return 1;
  }
  return !report_events(events);
}
