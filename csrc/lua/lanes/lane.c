/* A lane's thread from start to end, and the group that it belongs to meanwhile. */
#include "lane.h"

#include "../../os/sigint.h"
#include "../../os/signals.h"
#include "../../os/threads.h"
#include "../../sync/scope.h"
#include "../vm/raise.h"
#include "cancel.h"
#include "lane_state.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* Lua's own recursion and value transfer's need well under this; musl's default is far less. */
#define LANE_STACK_SIZE ((size_t)8 << 20)

/* How long a closing state waits for lanes that it has cancelled. */
#define LANE_GRACE_SECONDS 1.0

struct lane_group {
  struct shared shared;
  struct link running;
  bool is_closed;
};

/* Guards every group, and whether a lane is in one. A child of a fork that may use Tram has no
 * running lanes, so nobody held it. */
static pthread_mutex_t lane_mutex = PTHREAD_MUTEX_INITIALIZER;

/* ---- The object ---- */

void lane_setup_release(struct lane_setup *setup) {
  value_release(setup->paths);
  value_release(setup->globals);
  value_release(setup->init);
  if (setup->group) shared_release(setup->group);
  *setup = (struct lane_setup){0};
}

static void lane_destroy(struct shared *shared) {
  struct lane *lane = (struct lane *)object_of(shared);
  lane_setup_release(&lane->setup);
  value_release(lane->call);
  if (lane->employer) shared_release(lane->employer);
  if (lane->failure) shared_release(lane->failure);
  free(lane->report);
  free(lane->name);
  promise_type.destroy(shared);
}

INTERNAL_DEFINE const struct shared_type lane_type = {"lane", lane_destroy, promise_observe,
                                                      promise_traverse};

struct lane *lane_new(const char *name, const struct lane_setup *setup) {
  const char *kind = setup ? "lane" : "task";
  struct lane *lane = object_new(&lane_type, sizeof *lane);
  if (!lane) return NULL;
  if ((name && !(lane->name = strdup(name))) || !(lane->failure = failure_new(kind, name, true))) {
    shared_release(lane);
    return NULL;
  }
  list_init(&lane->among_running);
  if (name)
    (void)snprintf(lane->title, sizeof lane->title, "lane '%.48s'", name);
  else
    (void)snprintf(lane->title, sizeof lane->title, "%s %p", kind, (void *)lane);
  if (!setup) return lane;
  lane->setup = *setup;
  value_retain(setup->paths);
  value_retain(setup->globals);
  value_retain(setup->init);
  shared_retain(&setup->group->shared);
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
  if (status == PROMISE_REJECTED && (lane->report || !lane->is_task)) {
    failure_list(lane->failure, lane->report);
    lane->report = NULL;
    failure_attach(lane->failure, &lane->outcome);
  }
  if (status != PROMISE_RESOLVED && lane->role) lane->role->stopped(lane, status);
  scope_run(tx, SCOPE_OBJECTS_ONLY, lane_settle_step, &(struct lane_ending){lane, status});
}

static void *lane_main(void *arg) {
  struct lane *lane = arg;
  tx_of_thread = lane->tx;
  lane->tx->thread->name = lane->title;
  thread_set_name(lane->name ? lane->name : "lane");
  signals_spare_children();
  enum promise_status outcome = lane_run_state(lane);
  if (fork_is_cut_off) return NULL;

  owner_end(&lane->tx->thread->own, lane->tx);
  fork_begin_leaving(); /* whoever joins it may fork or exit next */
  lane_settle(lane, lane->tx, outcome);

  pthread_mutex_lock(&lane_mutex);
  list_remove(&lane->among_running);
  pthread_mutex_unlock(&lane_mutex);
  tx_destroy(lane->tx);
  shared_release(lane);
  fork_end_leaving();
  return NULL;
}

static int lane_create_thread(struct lane *lane) {
  pthread_t thread;
  pthread_mutex_lock(&lane_mutex);
  struct lane_group *group = lane->setup.group;
  int error = group->is_closed ? ECANCELED
                               : signals_start_thread(&thread, LANE_STACK_SIZE, lane_main, lane);
  if (!error) list_append(&group->running, &lane->among_running);
  pthread_mutex_unlock(&lane_mutex);
  if (!error) pthread_detach(thread);
  return error;
}

int lane_start(struct lane *lane) {
  lane->tx = tx_create();
  if (!lane->tx) return ENOMEM;
  if (lane->role &&
      !(ARRAY_RESERVE(lane->tx->disposals.list, 4) && limbo_reserve(&lane->tx->limbo, 4))) {
    tx_destroy(lane->tx);
    return ENOMEM;
  }
  shared_retain(&lane->outcome.object.shared); /* the thread's */
  sigint_wrap_handler();
  int error = lane_create_thread(lane);
  if (error) {
    tx_destroy(lane->tx);
    shared_release(lane);
  }
  return error;
}

int lane_cancel(void *arg) {
  struct lane *lane = arg;
  pthread_mutex_lock(&lane_mutex);
  if (!list_is_empty(&lane->among_running)) cancel_lane(lane);
  pthread_mutex_unlock(&lane_mutex);
  return 0;
}

/* ---- Groups ---- */

/* A userdata in the registry. */
struct lane_membership {
  struct lane_group *group; /* counted; NULL until it is needed */
  bool is_own;
};

static char lane_membership_key;

static struct lane_membership *lane_membership_of(lua_State *L, bool make) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &lane_membership_key) == LUA_TNIL && make) {
    lua_pop(L, 1);
    memset(lua_newuserdata(L, sizeof(struct lane_membership)), 0, sizeof(struct lane_membership));
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &lane_membership_key);
  }
  struct lane_membership *membership = lua_touserdata(L, -1);
  lua_pop(L, 1);
  return membership;
}

static const struct shared_type lane_group_type = {.destroy = object_free};

static struct lane_group lane_detached = {{.references = 1, .type = &lane_group_type},
                                          .running = LIST_EMPTY_AT(lane_detached.running)};

struct lane_group *lane_group_get(lua_State *L, bool detached) {
  struct lane_membership *membership = lane_membership_of(L, true);
  if (!membership->group) {
    if (!(membership->group = calloc(1, sizeof *membership->group))) raise_status(L, TRAM_ENOMEM);
    shared_init(&membership->group->shared, &lane_group_type, sizeof *membership->group);
    list_init(&membership->group->running);
    membership->is_own = true;
  }
  struct lane_group *group = detached ? &lane_detached : membership->group;
  shared_retain(&group->shared);
  return group;
}

void lane_group_share(lua_State *L, struct lane_group *group) {
  lane_membership_of(L, true)->group = group;
  shared_retain(&group->shared);
}

/* Takes out a lane that has been cancelled, and returns a reference to it; or NULL. */
static struct lane *lane_group_pop(struct lane_group *group) {
  struct lane *lane = NULL;
  pthread_mutex_lock(&lane_mutex);
  if (!list_is_empty(&group->running)) {
    lane = CONTAINER_OF(group->running.next, struct lane, among_running);
    shared_retain(&lane->outcome.object.shared);
    list_remove(&lane->among_running);
  }
  pthread_mutex_unlock(&lane_mutex);
  return lane;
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

static void lane_group_cancel(struct lane_group *group) {
  pthread_mutex_lock(&lane_mutex);
  group->is_closed = true;
  for (struct link *link = group->running.next; link != &group->running; link = link->next)
    cancel_lane(CONTAINER_OF(link, struct lane, among_running));
  pthread_mutex_unlock(&lane_mutex);

  struct lane_grace grace = {.timeout = {.seconds = LANE_GRACE_SECONDS, .start = clock_now()}};
  tram_tx *tx = tx_idle();         /* os.exit may close the state from inside a body */
  if (tx) tx_owner(tx)->shields++; /* this state may be closing because it was cancelled itself */
  for (; (grace.lane = lane_group_pop(group)); shared_release(grace.lane))
    if (tx) scope_run(tx, SCOPE_OBJECTS_ONLY, lane_await_end, &grace);
  if (tx) tx_owner(tx)->shields--;
  /* A library's handler for exit, such as OpenSSL's, must not run beside its thread destructors. */
  if (tx && !tx->thread->name) fork_await_leavers();
}

void lane_group_close(lua_State *L) {
  struct lane_membership *membership = lane_membership_of(L, false);
  if (!membership || !membership->group || fork_is_cut_off) return;
  if (membership->is_own) lane_group_cancel(membership->group);
  shared_release(membership->group);
  membership->group = NULL;
}
