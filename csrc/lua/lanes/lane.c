/* A lane's thread from start to end, and the report of a failure that nobody joined. */
#include "lane.h"

#include "../../os/sigint.h"
#include "../../sync/scope.h"
#include "cancel.h"
#include "lane_state.h"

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

static void lane_print_failure(struct lane *lane, FILE *stream, const char *before,
                               const char *after) {
  if (cell_committed(&lane->failure_seen)) return;
  (void)fprintf(stream, "%s%s %s%s%sfailed and was never joined: %s%s", before,
                lane->is_task ? "task" : "lane", lane->name ? "'" : "",
                lane->name ? lane->name : "", lane->name ? "' " : "",
                lane->report ? lane->report : "not enough memory", after);
}

/* Call with the mutex held. */
static void lane_report(struct lane *lane) {
  if (list_is_empty(&lane->among_failed)) return;
  list_remove(&lane->among_failed);
  lane_print_failure(lane, stderr, "tram: ", "\n");
}

char *lane_describe_failures(void) {
  char *text = NULL;
  size_t size;
  FILE *stream = open_memstream(&text, &size);
  if (!stream) return NULL;
  pthread_mutex_lock(&lanes.mutex);
  for (struct link *link = lanes.failed.next; link != &lanes.failed; link = link->next)
    lane_print_failure(CONTAINER_OF(link, struct lane, among_failed), stream, "\n", "");
  pthread_mutex_unlock(&lanes.mutex);
  (void)fclose(stream);
  return text;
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

/* The parent's lanes and failures are not the child's. In one that is cut off, the lists may be
 * halfway through a change, and nothing will look at their members again. */
static void lane_after_fork(void) {
  pthread_mutex_init(&lanes.mutex, NULL);
  while (!fork_is_cut_off && !list_is_empty(&lanes.failed)) list_remove(lanes.failed.next);
  list_init(&lanes.failed);
  list_init(&lanes.running);
}

/* Not at load: this handler must come after the one that sets fork_is_cut_off. */
static void lane_watch_forks(void) { pthread_atfork(NULL, NULL, lane_after_fork); }

/* ---- The object ---- */

static void lane_destroy(struct shared *shared) {
  struct lane *lane = (struct lane *)object_of(shared);
  cycles_forget(&lane->outcome.object);
  pthread_mutex_lock(&lanes.mutex);
  lane_report(lane);
  pthread_mutex_unlock(&lanes.mutex);
  value_release(cell_private(&lane->outcome.value));
  value_release(lane->paths);
  value_release(lane->init);
  value_release(lane->call);
  if (lane->failure_arg) shared_release(lane->failure_arg);
  free(lane->report);
  free(lane->name);
  free(lane);
}

INTERNAL_DEFINE const struct shared_type lane_type = {"lane", lane_destroy, promise_observe,
                                                      promise_traverse};

struct lane *lane_new(const char *name, const struct state *parent) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, lane_watch_forks);
  struct lane *lane = calloc(1, sizeof *lane);
  if (!lane) return NULL;
  if (name && !(lane->name = strdup(name))) {
    free(lane);
    return NULL;
  }
  object_init(&lane->outcome.object, &lane_type, sizeof *lane);
  list_init(&lane->among_failed);
  list_init(&lane->among_running);
  lane->parent = parent;
  if (name)
    (void)snprintf(lane->title, sizeof lane->title, "lane '%.48s'", name);
  else
    (void)snprintf(lane->title, sizeof lane->title, "%s %p", parent ? "lane" : "task",
                   (void *)lane);
  return lane;
}

/* ---- The thread ---- */

struct lane_ending {
  struct lane *lane;
  uint64_t status;
};

/* It needs no memory, and does not wait for a deferred call that has the lane locked, so it cannot
 * fail. The outcome takes over the results. */
static int lane_settle_step(tram_tx *tx, void *arg) {
  const struct lane_ending *ending = arg;
  value_t results = ending->lane->results;
  uint64_t status = ending->status | (results == VALUE_NIL ? 0 : PROMISE_HAS_LIST);
  return promise_settle(tx, &ending->lane->outcome, status, results);
}

void lane_settle(struct lane *lane, tram_tx *tx, enum promise_status status) {
  if (status == PROMISE_REJECTED && (lane->report || !lane->is_task)) lane_note_failure(lane);
  scope_run(tx, SCOPE_OBJECTS_ONLY, lane_settle_step, &(struct lane_ending){lane, status});
}

static void *lane_main(void *arg) {
  struct lane *lane = arg;
  tx_of_thread = lane->tx;
  lane->tx->thread->name = lane->title;
  enum promise_status outcome = lane_run_state(lane);
  if (fork_is_cut_off) return NULL;

  owner_end(&lane->tx->thread->own, lane->tx);
  if (outcome == PROMISE_REJECTED && lane->if_failed) lane->if_failed(lane->tx, lane->failure_arg);
  fork_count_leavers(1); /* whoever joins it may fork next */
  lane_settle(lane, lane->tx, outcome);

  pthread_mutex_lock(&lanes.mutex);
  list_remove(&lane->among_running);
  pthread_mutex_unlock(&lanes.mutex);
  tx_destroy(lane->tx);
  shared_release(lane);
  fork_count_leavers(-1);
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
  lane->tx = tx_create();
  if (!lane->tx) return ENOMEM;
  if (lane->if_failed &&
      !(ARRAY_RESERVE(lane->tx->disposals.list, 4) && limbo_reserve(&lane->tx->limbo, 4))) {
    tx_destroy(lane->tx);
    return ENOMEM;
  }
  shared_retain(&lane->outcome.object.shared); /* the thread's */
  sigint_keep_for_main_thread();
  int error = lane_create_thread(lane);
  if (error) {
    tx_destroy(lane->tx);
    shared_release(lane);
  }
  return error;
}

int lane_cancel(void *arg) {
  struct lane *lane = arg;
  pthread_mutex_lock(&lanes.mutex);
  if (!list_is_empty(&lane->among_running)) cancel_lane(lane);
  pthread_mutex_unlock(&lanes.mutex);
  return 0;
}

/* ---- When a state closes ---- */

/* A reference to some lane of `parent` that is still running, which is then no longer its child. */
static struct lane *lane_disown_child(const struct state *parent) {
  struct lane *found = NULL;
  pthread_mutex_lock(&lanes.mutex);
  for (struct link *link = lanes.running.next; link != &lanes.running && !found;
       link = link->next) {
    struct lane *lane = CONTAINER_OF(link, struct lane, among_running);
    if (lane->parent == parent) found = lane;
  }
  if (found) {
    found->parent = NULL;
    shared_retain(&found->outcome.object.shared);
  }
  pthread_mutex_unlock(&lanes.mutex);
  return found;
}

struct lane_grace {
  struct lane *lane;
  struct timeout timeout;
};

static int lane_await_end(tram_tx *tx, void *arg) {
  const struct lane_grace *grace = arg;
  uint64_t status;
  value_t results;
  return timeout_or_block(tx, &grace->timeout,
                          promise_get(tx, &grace->lane->outcome, &status, &results));
}

void lane_cancel_children(const struct state *parent) {
  pthread_mutex_lock(&lanes.mutex);
  for (struct link *link = lanes.running.next; link != &lanes.running; link = link->next) {
    struct lane *lane = CONTAINER_OF(link, struct lane, among_running);
    if (lane->parent == parent) cancel_lane(lane);
  }
  pthread_mutex_unlock(&lanes.mutex);

  struct lane_grace grace = {.timeout = {.seconds = LANE_GRACE_SECONDS, .start = clock_now()}};
  tram_tx *tx = tx_idle();         /* os.exit may close the state from inside a body */
  if (tx) tx_owner(tx)->shields++; /* this state may be closing because it was cancelled itself */
  for (; (grace.lane = lane_disown_child(parent)); shared_release(grace.lane))
    if (tx) scope_run(tx, SCOPE_OBJECTS_ONLY, lane_await_end, &grace);
  if (tx) tx_owner(tx)->shields--;
}
