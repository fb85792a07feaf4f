#include "pool_worker.h"

#include "../../sync/lock.h"
#include "../call/call.h"
#include "../call/cancelled.h"
#include "../vm/wrap.h"
#include "function_cache.h"
#include "pool_job.h"
#include "pool_map.h"

#include <sched.h>

/* After this long without a job, a worker lets go of what its last jobs referred to. That may be
 * large, or the pool itself, and an idle lane's collector never runs. */
#define WORKER_IDLE_SECONDS 0.05

enum { WORKER_MOST_TO_REORDER = 1024 };

INTERNAL_DEFINE THREAD_LOCAL struct worker worker_self;

static void crew_destroy(struct shared *shared) {
  struct crew *crew = CONTAINER_OF(shared, struct crew, shared);
  if (crew->failure) shared_release(crew->failure);
  shared_release(crew->jobs);
  free(crew);
}

struct crew *crew_new(tram_queue *jobs, size_t size, const char *name) {
  static const struct shared_type type = {.destroy = crew_destroy};
  size_t name_size = strlen(name) + 1;
  struct crew *crew = calloc(1, sizeof *crew + name_size);
  if (!crew) return NULL;
  shared_init(&crew->shared, &type, sizeof *crew);
  shared_retain(&jobs->object.shared);
  crew->jobs = jobs;
  crew->size = size;
  memcpy(crew->name, name, name_size);
  return crew;
}

/* ---- Locks. A call may leave one held for the next, as `init` may; only one that fails loses what
 * it took. ---- */

static uint64_t worker_depth(const tram_tx *tx, struct shared *lock) {
  uint64_t word = cell_committed(&((tram_lock *)object_of(lock))->holder);
  return latch_is_own(tx, word) ? latch_depth(word) : 0;
}

void worker_forget_holds(struct worker_holds *holds) {
  for (size_t i = 0; i < holds->list.count; i++) shared_release(holds->list.items[i].lock);
  ARRAY_FREE(holds->list);
}

void worker_note_holds(lua_State *L, tram_tx *tx, struct worker_holds *holds) {
  struct owner *owner = tx_owner(tx);
  if (likely(!owner->locks.count && !holds->list.count)) return;
  if (owner->locks.count) owner->review(owner, tx, false);
  struct worker_holds now = {{0}};
  if (!ARRAY_RESERVE(now.list, owner->locks.count)) raise_status(L, TRAM_ENOMEM);
  for (size_t i = 0; i < owner->locks.count; i++) {
    struct shared *lock = owner->locks.items[i];
    shared_retain(lock);
    *ARRAY_PUSH(now.list) = (struct worker_hold){lock, worker_depth(tx, lock)};
  }
  worker_forget_holds(holds);
  *holds = now;
}

static int worker_release_step(tram_tx *tx, void *arg) {
  const struct worker_hold *excess = arg;
  return lock_release(tx, (tram_lock *)object_of(excess->lock), &(uint64_t){excess->depth});
}

static void worker_release_locks(tram_tx *tx, const struct worker_holds *holds) {
  const struct owner *owner = tx_owner(tx);
  for (size_t i = 0; i < owner->locks.count; i++) {
    struct shared *lock = owner->locks.items[i];
    uint64_t before = 0, now = worker_depth(tx, lock);
    for (size_t j = 0; now && j < holds->list.count; j++)
      if (holds->list.items[j].lock == lock) before = holds->list.items[j].depth;
    if (now > before)
      scope_run(tx, SCOPE_OBJECTS_ONLY, worker_release_step,
                &(struct worker_hold){lock, now - before});
  }
}

/* ---- Outcomes ---- */

struct worker_failure worker_catch(lua_State *L, tram_tx *tx, const struct worker_holds *holds) {
  const char *name = worker_self.crew->name;
  bool was_cancelled = tx_is_cancelled(tx) && cancelled_test(L, -1);
  worker_release_locks(tx, holds);
  struct caught caught = failure_catch(L, true);
  lua_pop(L, 1);
  struct failure *failure = was_cancelled ? NULL
                                          : failure_new(*name ? "a job of pool" : "a pool's job",
                                                        *name ? name : NULL, false);
  if (failure)
    failure_list(failure, caught.text);
  else
    free(caught.text);
  return (struct worker_failure){caught.results, failure};
}

struct worker_ending {
  tram_promise *outcome;
  uint64_t status;
  value_t value;
};

static int worker_settle_step(tram_tx *tx, void *arg) {
  const struct worker_ending *ending = arg;
  /* A worker that has been cancelled cannot wait for a deferred call that has the promise locked.
   */
  int result = tx_is_cancelled(tx) ? 0 : object_subscribe(tx, &ending->outcome->object);
  return result ? result : promise_settle(tx, ending->outcome, ending->status, ending->value);
}

void worker_settle(tram_tx *tx, tram_promise *outcome, uint64_t status, value_t value) {
  struct worker_ending ending = {outcome, status, value};
  size_t weight = value_weight(value);
  int result;
  do result = scope_run(tx, SCOPE_OBJECTS_ONLY, worker_settle_step, &ending);
  while (result == TRAM_ECANCELLED || (result == TRAM_ENOMEM && sched_yield() == 0));
  if (result) value_release(value);
  if (result || !weight) return;
  shared_reweigh(&outcome->object.shared, weight);
  growth_add(tx, weight);
}

/* One that is rejected with no reason says "not enough memory". */
void worker_reject(tram_tx *tx, tram_promise *outcome, struct worker_failure failed) {
  if (failed.failure) failure_attach(failed.failure, outcome);
  worker_settle(tx, outcome, PROMISE_REJECTED | (failed.results ? PROMISE_HAS_LIST : 0),
                failed.results);
  if (failed.failure) shared_release(failed.failure);
}

/* ---- Taking. A batch stays first in the queue while it has items for other workers. ---- */

static void worker_drop(struct worker *worker) {
  value_release(worker->taken);
  worker->taken = VALUE_NIL;
}

static int worker_take(tram_tx *tx, struct worker *worker, bool may_share) {
  value_t item;
  worker_drop(worker); /* from an attempt that was undone */
  int result = queue_get(tx, worker->crew->jobs, &item, false);
  if (result) return result;
  value_retain(worker->taken = item);
  if (may_share && value_is_object(item) && map_has_items_to_share(value_shared(item))) return 0;
  return queue_get(tx, worker->crew->jobs, &item, true);
}

/* Moves the batches of the map that is first in the queue behind all else, if that is the map in
 * hand. Any result but 0 undoes it, so a queue that is very long, or closed, stays as it is. */
static int worker_give_way_step(tram_tx *tx, void *jobs) {
  value_t items[WORKER_MOST_TO_REORDER];
  uint64_t length;
  size_t count, others = 0;
  int result = object_subscribe(tx, &((tram_queue *)jobs)->object);
  if (result || (result = queue_length(tx, jobs, &length))) return result;
  if (length < 2 || length > WORKER_MOST_TO_REORDER) return TRAM_ECLOSED;
  if ((result = queue_take_many(tx, jobs, items, (size_t)length, &count, false))) return result;
  if (!map_is_same(items[0], worker_self.taken)) return TRAM_ECLOSED;
  for (size_t i = 1; i < count; i++) {
    value_t item = items[i];
    if (map_is_same(item, worker_self.taken)) continue;
    memmove(&items[others + 1], &items[others], (i - others) * sizeof *items);
    items[others++] = item;
  }
  return others ? queue_put_all(tx, jobs, items, count) : TRAM_ECLOSED;
}

static int worker_next_step(struct call *call, void *none) {
  (void)none;
  int result = object_subscribe(call->tx, &worker_self.crew->jobs->object);
  return result ? result : worker_take(call->tx, &worker_self, true);
}

static int worker_next_finish(struct call *call) {
  int result = call_run(call, worker_next_step, 0);
  if (result) worker_drop(&worker_self);
  if (result && result != TRAM_ETIMEOUT && result != TRAM_ECLOSED) return call_refuse(call, result);
  lua_pushinteger(call->L, result);
  return 1;
}

/* (seconds): sets `taken` and returns 0, or returns why not. Being a call like any other, it lets
 * the tasks run that a job has left behind. */
static int worker_next(lua_State *L) {
  struct call call = call_new(L);
  call_read_timeout(&call, 1);
  return call_finish(&call, worker_next_finish);
}

/* ---- A worker's life ---- */

enum { WORKER_HANDLER = 1, WORKER_NEXT };

static int worker_await(lua_State *L, double seconds) {
  lua_pushvalue(L, WORKER_NEXT);
  lua_pushnumber(L, seconds);
  lua_call(L, 1, 1);
  int result = (int)lua_tointeger(L, -1);
  lua_pop(L, 1);
  return result;
}

static void worker_run(lua_State *L, struct lane *lane) {
  struct worker *worker = &worker_self;
  worker->crew = CONTAINER_OF(lane->employer, struct crew, shared);
  worker->number = atomic_fetch_add(&worker->crew->hired, 1);
  tram_tx *tx = context_tx(L);
  lua_pushcfunction(L, traceback_note);
  wrap_push(L, worker_next, "take");
  job_prepare(L);
  map_prepare(L);
  for (double seconds = TRAM_FOREVER;;) {
    if (tx_is_cancelled(tx)) raise_status(L, TRAM_ECANCELLED); /* the last job may have caught it */
    int result = worker_await(L, seconds);
    if (result == TRAM_ECLOSED) return;
    seconds = result ? TRAM_FOREVER : WORKER_IDLE_SECONDS;
    if (result) {
      function_cache_clear(L);
      map_forget_functions(L);
      for (int round = 0; round < 2; round++) lua_gc(L, LUA_GCCOLLECT, 0);
    } else if (value_is_box(worker->taken)) {
      job_run(L, tx, value_box(worker->taken), WORKER_HANDLER);
    } else if (!map_run(L, tx, value_shared(worker->taken), WORKER_HANDLER)) {
      scope_run(tx, SCOPE_OBJECTS_ONLY, worker_give_way_step, worker->crew->jobs);
    }
    worker_drop(worker);
    if (unlikely(growth_is_due(tx))) gc_pace(L, state_of(L));
  }
}

/* ---- The first worker to stop ends the pool. It may have no memory, and runs no Lua. ---- */

static int worker_close_step(tram_tx *tx, void *jobs) { return queue_close(tx, jobs); }
static int worker_clear_step(tram_tx *tx, void *worker) { return worker_take(tx, worker, false); }

static void worker_reject_taken(struct worker *worker, const struct lane *lane) {
  struct shared *outcome = value_shared(worker->taken);
  if (value_is_box(worker->taken)) outcome = job_outcome(value_box(worker->taken));
  struct failure *failure = atomic_load(&worker->crew->failure);
  if (failure) shared_retain(&failure->note.shared);
  value_retain(lane->results);
  worker_reject(lane->tx, (tram_promise *)object_of(outcome),
                (struct worker_failure){lane->results, failure});
}

/* Workers tend to fail alike, so the first one's failure stands for all. A take needs room to note
 * its garbage. That was set aside while there was memory, and a flush gives it back as soon as the
 * attempts that are running have ended. */
static void worker_stopped(struct lane *lane, enum promise_status status) {
  struct worker *worker = &worker_self;
  struct crew *crew = worker->crew = CONTAINER_OF(lane->employer, struct crew, shared);
  tram_tx *tx = lane->tx;
  if (status == PROMISE_REJECTED) {
    if (atomic_compare_exchange_strong(&crew->failure, &(struct failure *){NULL}, lane->failure))
      shared_retain(&lane->failure->note.shared);
    else
      failure_unlist(lane->failure);
  }
  atomic_store(&crew->is_stopped, true);
  tx->thread->own.shields++;
  scope_run(tx, SCOPE_OBJECTS_ONLY, worker_close_step, crew->jobs);
  for (int result = 0; result == 0 || result == TRAM_ENOMEM;) {
    if (result)
      sched_yield();
    else if (worker->taken != VALUE_NIL)
      worker_reject_taken(worker, lane);
    limbo_flush(&tx->limbo);
    result = scope_run(tx, SCOPE_OBJECTS_ONLY, worker_clear_step, worker);
  }
  worker_drop(worker);
  tx->thread->own.shields--;
}

INTERNAL_DEFINE const struct lane_role worker_role = {worker_run, worker_stopped};
