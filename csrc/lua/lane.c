/* A lane's thread from start to end, and the report of a failure that nobody joined. */
#include "lane.h"

#include "../sync/scope.h"
#include "interrupt.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Lua's own recursion and value transfer's need well under this; musl's default is far less. */
#define LANE_STACK_SIZE ((size_t)8 << 20)

/* How long a closing state waits for lanes that it has cancelled. */
#define LANE_GRACE_SECONDS 1.0

static struct {
  pthread_mutex_t mutex;
  struct link running, failed;
  bool reports_at_exit;
} lanes = {PTHREAD_MUTEX_INITIALIZER, LIST_EMPTY_AT(lanes.running), LIST_EMPTY_AT(lanes.failed),
           false};

/* ---- Failures. Anyone who holds a lane may yet join it, so a failure is reported only when the
 * last of them lets go, or when the process exits. ---- */

/* Call with the mutex held. */
static void lane_report(struct lane *lane) {
  if (list_is_empty(&lane->among_failed)) return;
  list_remove(&lane->among_failed);
  if (cell_committed(&lane->failure_seen)) return;
  (void)fprintf(stderr, "tram: lane %s%s%sfailed and was never joined: %s\n", lane->name ? "'" : "",
                lane->name ? lane->name : "", lane->name ? "' " : "",
                lane->report ? lane->report : "not enough memory");
}

static void lane_report_all(void) {
  pthread_mutex_lock(&lanes.mutex);
  while (!list_is_empty(&lanes.failed))
    lane_report(CONTAINER_OF(lanes.failed.next, struct lane, among_failed));
  pthread_mutex_unlock(&lanes.mutex);
}

static void lane_note_failure(struct lane *lane) {
  pthread_mutex_lock(&lanes.mutex);
  list_append(&lanes.failed, &lane->among_failed);
  if (!lanes.reports_at_exit) lanes.reports_at_exit = atexit(lane_report_all) == 0;
  pthread_mutex_unlock(&lanes.mutex);
}

/* ---- The object ---- */

static void lane_destroy(struct shared *shared) {
  struct lane *lane = CONTAINER_OF(shared, struct lane, shared);
  pthread_mutex_lock(&lanes.mutex);
  lane_report(lane);
  pthread_mutex_unlock(&lanes.mutex);
  value_release(lane->results);
  value_release(lane->paths);
  value_release(lane->init);
  value_release(lane->call);
  free(lane->report);
  free(lane->name);
  free(lane);
}

INTERNAL_DEFINE const struct shared_type lane_type = {.name = "lane", .destroy = lane_destroy};

struct lane *lane_new(const char *name, const void *parent) {
  struct lane *lane = calloc(1, sizeof *lane);
  if (!lane) return NULL;
  if (name && !(lane->name = strdup(name))) {
    free(lane);
    return NULL;
  }
  shared_init(&lane->shared, &lane_type, sizeof *lane);
  list_init(&lane->among_failed);
  lane->parent = parent;
  return lane;
}

/* ---- The thread ---- */

/* One blind write, with a descriptor that has its seat, needs no memory. So this cannot fail. */
static void lane_commit_status(struct lane *lane, enum lane_status outcome) {
  struct scope scope;
  int status = scope_open(lane->tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN)
    status = scope_close(lane->tx, &scope, tx_write(lane->tx, &lane->status, outcome));
}

static void *lane_main(void *arg) {
  struct lane *lane = arg;
  tx_of_thread = lane->tx;
  enum lane_status outcome = lane_run_state(lane);
  if (outcome == LANE_FAILED) lane_note_failure(lane);
  lane_commit_status(lane, outcome);

  pthread_mutex_lock(&lanes.mutex);
  list_remove(&lane->among_running);
  pthread_mutex_unlock(&lanes.mutex);
  tx_destroy(lane->tx);
  shared_release(lane);
  return NULL;
}

static int lane_create_thread(struct lane *lane) {
  pthread_attr_t attributes;
  int error = pthread_attr_init(&attributes);
  if (error) return error;
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  pthread_attr_setstacksize(&attributes, LANE_STACK_SIZE);
  pthread_mutex_lock(&lanes.mutex);
  error = pthread_create(&lane->thread, &attributes, lane_main, lane);
  if (!error) list_append(&lanes.running, &lane->among_running);
  pthread_mutex_unlock(&lanes.mutex);
  pthread_attr_destroy(&attributes);
  return error;
}

int lane_start(struct lane *lane) {
  lane->tx = tx_create_for_new_thread();
  if (!lane->tx) return ENOMEM;
  shared_retain(&lane->shared); /* the thread's */
  int error = lane_create_thread(lane);
  if (error) {
    tx_destroy(lane->tx);
    shared_release(lane);
  }
  return error;
}

/* ---- When a state closes ---- */

/* A reference to some lane of `parent` that is still running, which is then no longer its child. */
static struct lane *lane_disown_child(const void *parent) {
  struct lane *found = NULL;
  pthread_mutex_lock(&lanes.mutex);
  for (struct link *link = lanes.running.next; link != &lanes.running && !found;
       link = link->next) {
    struct lane *lane = CONTAINER_OF(link, struct lane, among_running);
    if (lane->parent == parent) found = lane;
  }
  if (found) {
    found->parent = NULL;
    shared_retain(&found->shared);
  }
  pthread_mutex_unlock(&lanes.mutex);
  return found;
}

static void lane_await_end(struct lane *lane, tram_tx *tx, nanos_t since) {
  struct timeout timeout = {.seconds = LANE_GRACE_SECONDS, .start = since};
  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN) {
    uint64_t outcome;
    if (tx_read(tx, &lane->status, &outcome) && outcome == LANE_RUNNING)
      timeout_or_block(tx, &timeout, NOT_READY);
    status = scope_close(tx, &scope, false);
  }
}

void lane_cancel_children(const void *parent, tram_tx *tx) {
  pthread_mutex_lock(&lanes.mutex);
  for (struct link *link = lanes.running.next; link != &lanes.running; link = link->next) {
    struct lane *lane = CONTAINER_OF(link, struct lane, among_running);
    if (lane->parent == parent) interrupt_lane(lane);
  }
  pthread_mutex_unlock(&lanes.mutex);

  nanos_t since = clock_now();
  for (struct lane *lane; (lane = lane_disown_child(parent)); shared_release(lane))
    if (tx) lane_await_end(lane, tx, since);
}
