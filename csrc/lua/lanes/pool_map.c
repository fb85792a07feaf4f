#include "pool_map.h"

#include "../objects/promise.h"
#include "../vm/guard.h"
#include "map_function.h"

/* Items are counted from 0, through the whole list. */
#define MAP_NONE SIZE_MAX

enum {
  /* Other callers' jobs wait behind the batches, so each is about this many nanoseconds of work. */
  BATCH_TIME = 1000000,
  BATCH_OVERDUE = 2 * BATCH_TIME,
  BATCH_ITEMS_PER_CLOCK = 8,
  BATCH_MOST_ITEMS = 2048,
  BATCH_MOST_BYTES = 64 * 1024,
  BATCH_MOST_GROWTH = 16
};

struct map {
  struct object object;
  value_t function; /* a list of one, for the next batch; only the caller uses this and the next */
  int edition;      /* how often that has been encoded */
  size_t workers;
  size_t backlog; /* how many items after one that fails are run in any case */
  _Atomic size_t first_failure;
  _Atomic size_t batch_size; /* for the next one */
  _Atomic bool is_over;      /* its caller has left */
  _Atomic size_t over_at;    /* the item at which a worker first saw that */
  /* No item that a worker is running or claiming comes before its place. */
  struct map_place {
    _Alignas(CACHE_LINE) _Atomic size_t item;
  } places[];
};

struct map_batch {
  tram_promise outcome;
  struct map *map;  /* counted */
  value_t function; /* owned */
  int edition;
  size_t first, end;
  _Atomic size_t first_failure;
  pthread_mutex_t mutex; /* for changing that, and for the next */
  struct worker_failure failed;
  _Atomic size_t unfinished;
  _Atomic nanos_t began;
  _Alignas(CACHE_LINE) _Atomic size_t next;
  value_t slots[]; /* each item, and then its result; owned */
};

static void map_destroy(struct shared *shared) {
  value_release(((struct map *)object_of(shared))->function);
  lines_free(shared);
}

static void map_batch_drop_failure(struct worker_failure failed) {
  value_release(failed.results);
  if (failed.failure) shared_release(failed.failure);
}

static void map_batch_destroy(struct shared *shared) {
  struct map_batch *batch = (struct map_batch *)object_of(shared);
  for (size_t i = 0; i < batch->end - batch->first; i++) value_release(batch->slots[i]);
  map_batch_drop_failure(batch->failed);
  pthread_mutex_destroy(&batch->mutex);
  value_release(batch->function);
  shared_release(batch->map);
  promise_clear(&batch->outcome);
  lines_free(batch);
}

static const struct shared_type map_type = {.name = "map", .destroy = map_destroy};
static const struct shared_type map_batch_type = {"batch of a map", map_batch_destroy,
                                                  promise_observe, promise_traverse};

/* Pushes a handle, and returns a zeroed object for handle_adopt. */
static void *map_new_object(lua_State *L, const struct shared_type *type, size_t size) {
  handle_new(L, type);
  size = (size / CACHE_LINE + 1) * CACHE_LINE;
  struct object *object = lines_alloc(size);
  if (!object) raise_status(L, TRAM_ENOMEM);
  object_init(memset(object, 0, size), type, size);
  return object;
}

static void *map_check(lua_State *L, const struct shared_type *type) {
  return object_of(handle_check(L, 1, type)->object);
}

/* ---- The first failure ---- */

static bool map_may_be_running(const struct map *map, size_t from, size_t before) {
  for (size_t i = 0; i < map->workers; i++) {
    size_t item = atomic_load(&map->places[i].item);
    if (item >= from && item < before) return true;
  }
  return false;
}

/* An item that is running may be waiting for a later one. */
static bool map_needs(struct map *map, size_t item) {
  if (unlikely(atomic_load_explicit(&map->is_over, memory_order_relaxed))) {
    atomic_compare_exchange_strong(&map->over_at, &(size_t){MAP_NONE}, item);
    size_t over_at = atomic_load(&map->over_at);
    if (item >= over_at && item - over_at >= map->backlog) return false;
  }
  size_t failure = atomic_load_explicit(&map->first_failure, memory_order_acquire);
  return likely(item < failure) || item - failure <= map->backlog ||
         map_may_be_running(map, 0, failure);
}

static void map_batch_fail(struct map_batch *batch, size_t item, struct worker_failure failed) {
  pthread_mutex_lock(&batch->mutex);
  if (item < atomic_load(&batch->first_failure)) {
    struct worker_failure later = batch->failed;
    batch->failed = failed;
    failed = later;
    atomic_store(&batch->first_failure, item);
  }
  pthread_mutex_unlock(&batch->mutex);
  map_batch_drop_failure(failed);
  size_t known = atomic_load(&batch->map->first_failure);
  while (item < known && !atomic_compare_exchange_weak(&batch->map->first_failure, &known, item))
    continue;
}

static NOINLINE void map_batch_reject_if_certain(struct map_batch *batch, tram_tx *tx) {
  pthread_mutex_lock(&batch->mutex);
  size_t failure = atomic_load(&batch->first_failure);
  bool is_certain = cell_committed(&batch->outcome.status) == PROMISE_PENDING &&
                    !map_may_be_running(batch->map, batch->first, failure);
  struct worker_failure failed = batch->failed;
  if (is_certain) value_retain(failed.results);
  if (is_certain && failed.failure) shared_retain(&failed.failure->note.shared);
  pthread_mutex_unlock(&batch->mutex);
  if (is_certain) worker_reject(tx, &batch->outcome, failed);
}

/* ---- Workers ---- */

struct map_run {
  struct map_batch *batch;
  tram_tx *tx;
  size_t item; /* in hand */
  size_t claimed, finished;
  nanos_t overdue_at; /* 0 if the batch is in no queue */
  bool is_overdue;
  struct worker_holds holds;
};

/* One who fails says so and then reads the places; this writes its place and then looks for a
 * failure. So the last to leave the items before a failure sees it. */
static void map_move(struct map_run *run, size_t place) {
  struct map_batch *batch = run->batch;
  atomic_store(&batch->map->places[worker_self.number].item, place);
  if (unlikely(atomic_load(&batch->first_failure) != MAP_NONE))
    map_batch_reject_if_certain(batch, run->tx);
}

/* A batch with items to share is still in the queue, so a worker that leaves it will come back. */
static bool map_claim(struct map_run *run) {
  if (++run->claimed % BATCH_ITEMS_PER_CLOCK == 0 && run->overdue_at &&
      clock_now() > run->overdue_at)
    run->is_overdue = map_has_items_to_share(&run->batch->outcome.object.shared);
  if (run->is_overdue) return false;
  run->item = atomic_fetch_add(&run->batch->next, 1);
  if (run->item >= run->batch->end) return false;
  map_move(run, run->item);
  return true;
}

static char map_functions_key; /* in the registry: a table from maps to their functions' records */

void map_forget_functions(lua_State *L) {
  lua_newtable(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &map_functions_key);
}

enum { RECORD_EDITION = -2 }; /* a key that map_function.c leaves alone */

static void map_push_function(lua_State *L, const struct map_batch *batch) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &map_functions_key);
  int known = lua_gettop(L);
  handle_push(L, &batch->map->object.shared);
  lua_pushvalue(L, -1);
  if (lua_rawget(L, known) != LUA_TNIL) {
    lua_rawgeti(L, -1, RECORD_EDITION);
    bool is_current = lua_tointeger(L, -1) == batch->edition;
    lua_pop(L, 1);
    if (is_current) return;
  }
  lua_settop(L, known + 1);
  for (lua_pushnil(L); lua_next(L, known); lua_settop(L, known + 2)) {
    const struct handle *other = lua_touserdata(L, -2);
    if (other->object && !atomic_load(&((struct map *)object_of(other->object))->is_over)) continue;
    lua_pushvalue(L, -2);
    lua_pushnil(L);
    lua_rawset(L, known);
  }
  transfer_push_list(L, batch->function);
  map_function_record(L);
  lua_pushinteger(L, batch->edition);
  lua_rawseti(L, -2, RECORD_EDITION);
  lua_pushvalue(L, -2);
  lua_pushvalue(L, -2);
  lua_rawset(L, known);
}

/* Runs the item in hand, and those that it claims after that. */
static int map_perform(lua_State *L) {
  struct map_run *run = lua_touserdata(L, 1);
  struct map_batch *batch = run->batch;
  worker_note_holds(L, run->tx, &run->holds);
  map_push_function(L, batch);
  int record = lua_gettop(L), size = (int)lua_rawlen(L, record), function = record + 1;
  lua_rawgeti(L, record, 0);
  do {
    if (unlikely(tx_is_cancelled(run->tx))) raise_status(L, TRAM_ECANCELLED);
    if (!map_needs(batch->map, run->item)) continue;
    value_t *slot = &batch->slots[run->item - batch->first], item = *slot;
    worker_note_holds(L, run->tx, &run->holds);
    if (size) map_function_reset(L, record, size);
    lua_pushvalue(L, function);
    if (value_kind(item) != KIND_PACK) {
      if (!transfer_push_simple(L, item)) transfer_push(L, item);
    } else if (transfer_push_list(L, item) == 2) {
      lua_replace(L, function + 1); /* the function that came with it */
    }
    lua_call(L, 1, 1);
    *slot = transfer_encode(L, function + 1, "the result of item", (int)run->item + 1);
    value_release(item);
    lua_settop(L, function);
    run->finished++;
  } while (map_claim(run));
  return 0;
}

void map_prepare(lua_State *L) {
  compat_keep_cfunction(L, map_perform);
  map_forget_functions(L);
}

bool map_has_items_to_share(struct shared *shared) {
  const struct map_batch *batch = (struct map_batch *)object_of(shared);
  return atomic_load(&batch->next) + 1 < batch->end;
}

static void map_batch_resolve(struct map_batch *batch, tram_tx *tx) {
  uint64_t count = batch->end - batch->first;
  uint64_t size = count * BATCH_TIME / (uint64_t)(clock_now() - atomic_load(&batch->began) + 1);
  if (size > count * BATCH_MOST_GROWTH) size = count * BATCH_MOST_GROWTH;
  atomic_store(&batch->map->batch_size, size > BATCH_MOST_ITEMS ? BATCH_MOST_ITEMS : size + !size);
  worker_settle(tx, &batch->outcome, PROMISE_RESOLVED, VALUE_NIL);
}

bool map_run(lua_State *L, tram_tx *tx, struct shared *shared, int handler) {
  struct map_batch *batch = (struct map_batch *)object_of(shared);
  struct map_run run = {.batch = batch, .tx = tx};
  nanos_t now = clock_now();
  if (worker_self.taken == value_of_shared(shared)) run.overdue_at = now + BATCH_OVERDUE;
  atomic_compare_exchange_strong(&batch->began, &(nanos_t){0}, now);
  map_move(&run, batch->first);
  while (map_claim(&run)) {
    if (!map_needs(batch->map, run.item)) continue;
    lua_pushcfunction(L, map_perform);
    lua_pushlightuserdata(L, &run);
    if (lua_pcall(L, 1, 0, handler) == LUA_OK) break;
    map_batch_fail(batch, run.item, worker_catch(L, tx, &run.holds));
    if (tx_is_cancelled(tx)) break;
  }
  map_move(&run, MAP_NONE);
  worker_forget_holds(&run.holds);
  if (run.finished && atomic_fetch_sub(&batch->unfinished, run.finished) == run.finished)
    map_batch_resolve(batch, tx);
  return !run.is_overdue;
}

/* ---- The caller ---- */

static const struct map_batch *map_batch_of(value_t item) {
  return value_is_object(item) ? (struct map_batch *)object_of(value_shared(item)) : NULL;
}

bool map_is_same(value_t first, value_t second) {
  const struct map_batch *a = map_batch_of(first), *b = map_batch_of(second);
  return a && b && a->map == b->map;
}

int map_await_room(tram_tx *tx, tram_queue *jobs, value_t item) {
  const struct map_batch *batch = map_batch_of(item);
  if (!batch || batch->end - batch->first == 1 || jobs->capacity == TRAM_UNBOUNDED) return 0;
  uint64_t length;
  value_t head;
  int result = queue_length(tx, jobs, &length);
  if (result || !length || length + 1 < jobs->capacity) return result;
  if ((result = queue_get(tx, jobs, &head, false))) return result;
  return map_is_same(head, item) ? NOT_READY : 0;
}

static void map_encode_function(lua_State *L, struct map *map, int index) {
  value_t function = transfer_encode_list(L, index, 1, "argument", 1);
  value_release(map->function);
  map->function = function;
  map->edition++;
  shared_reweigh(&map->object.shared, value_weight(function));
  growth_add(context_tx(L), value_weight(function));
}

/* (guard) */
static int map_finish(lua_State *L) {
  struct map **guard = lua_touserdata(L, 1), *map = *guard;
  if (!map) return 0;
  *guard = NULL;
  atomic_store(&map->is_over, true);
  shared_release(map);
  return 0;
}

void map_push(lua_State *L, const struct crew *crew, int index) {
  struct map *map =
      map_new_object(L, &map_type, sizeof *map + crew->size * sizeof(struct map_place));
  map->workers = crew->size;
  uint64_t capacity = crew->jobs->capacity;
  if (worker_self.crew != crew)
    map->backlog = capacity == TRAM_UNBOUNDED || capacity > SIZE_MAX ? SIZE_MAX : (size_t)capacity;
  atomic_init(&map->first_failure, MAP_NONE);
  atomic_init(&map->over_at, MAP_NONE);
  atomic_init(&map->batch_size, 1);
  for (size_t i = 0; i < map->workers; i++) atomic_init(&map->places[i].item, MAP_NONE);
  handle_adopt(L, map);
  map_encode_function(L, map, index);
  *(struct map **)guard_new(L, sizeof(struct map *), map_finish) = map;
  shared_retain(&map->object.shared);
}

enum { CUT_MAP = 1, CUT_LIST, CUT_SENT, CUT_COUNT, CUT_FUNCTION, CUT_MEMO };

/* (map, list, sent, count, function, memo or nil): a batch of the items after the first `sent`, the
 * new `sent`, and the memo. */
static int map_cut_batch(lua_State *L) {
  struct map *map = map_check(L, &map_type);
  size_t first = (size_t)lua_tointeger(L, CUT_SENT),
         left = (size_t)lua_tointeger(L, CUT_COUNT) - first;
  size_t most = atomic_load(&map->batch_size), bytes = 0;
  if (most > left) most = left;
  struct map_function function =
      map_function_begin_batch(L, map->function, CUT_FUNCTION, CUT_MEMO, worker_self.crew != NULL);
  struct map_batch *batch =
      map_new_object(L, &map_batch_type, sizeof *batch + most * sizeof(value_t));
  pthread_mutex_init(&batch->mutex, NULL);
  shared_retain(&map->object.shared);
  batch->map = map;
  value_retain(batch->function = map->function);
  batch->edition = map->edition;
  batch->first = batch->end = first;
  handle_adopt(L, batch);
  for (int top = lua_gettop(L); batch->end - first < most && bytes < BATCH_MOST_BYTES;) {
    value_t *slot = &batch->slots[batch->end++ - first];
    map_function_push_item(L, &function, CUT_LIST, (lua_Integer)batch->end);
    map_function_encode_item(L, &function, (int)batch->end, slot);
    bytes += value_weight(*slot);
    lua_settop(L, top);
  }
  if (function.is_outdated) map_encode_function(L, map, CUT_FUNCTION);
  map_function_end_batch(L, &function);
  atomic_init(&batch->first_failure, MAP_NONE);
  atomic_init(&batch->unfinished, batch->end - first);
  atomic_init(&batch->next, first);
  lua_pushinteger(L, (lua_Integer)batch->end);
  lua_pushvalue(L, CUT_MEMO);
  return 3;
}

/* (batch, results), once it is resolved. */
static int map_collect(lua_State *L) {
  struct map_batch *batch = map_check(L, &map_batch_type);
  for (size_t item = batch->first; item < batch->end; item++) {
    value_t *slot = &batch->slots[item - batch->first];
    if (!transfer_push_simple(L, *slot)) transfer_push(L, *slot);
    lua_rawseti(L, 2, (lua_Integer)item + 1);
    value_release(*slot);
    *slot = VALUE_NIL;
  }
  return 0;
}

/* (batch), in a worker. */
static int map_run_here(lua_State *L) {
  struct map_batch *batch = map_check(L, &map_batch_type);
  lua_pushcfunction(L, traceback_note);
  map_run(L, context_tx(L), &batch->outcome.object.shared, lua_gettop(L));
  return 0;
}

/* (batch, timeout) */
static int map_join(lua_State *L) {
  struct call call = call_on(L, &map_batch_type);
  call_read_timeout(&call, 2);
  return call_finish(&call, lpromise_join_finish);
}

void map_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"cut_batch", map_cut_batch}, {"collect", map_collect},
                                       {"run_here", map_run_here},   {"finish", map_finish},
                                       {"join", map_join},           {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}

void map_open(lua_State *L) {
  handle_define(L, &map_type, (const luaL_Reg[]){{NULL, NULL}});
  handle_define(L, &map_batch_type, (const luaL_Reg[]){{NULL, NULL}});
}
