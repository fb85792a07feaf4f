/* Memory that stops being shared: privatization, deferred calls, and reclamation. */
#include "node.h"

/* ---- Privatization ---- */

static void visit_twice(void) {
  for (int i = 0; i < 2; i++) without_waiting(read_node, NULL);
}

static void update_then_privatize(void) { update(), privatize(); }

/* ---- Deferred calls: x and the node are equal, except within one ---- */

static int catch_up(void *arg) {
  (void)arg;
  make_private(scene.node);
  let_others_run();
  ++*scene.node;
  make_shared(scene.node);
  scene.count++;
  return 0;
}

static int subscribe_and_compare(tram_tx *tx, void *arg) {
  (void)arg;
  tram_subscribe(tx, &scene.deferrable);
  tram_word x = tram_load(tx, &scene.x);
  CHECK(tram_load(tx, scene.node) == x);
  return 0;
}

static int raise_and_defer(tram_tx *tx, void *arg) {
  increment(tx, &scene.x);
  tram_atomic_defer(tx, catch_up, arg, &(tram_deferrable *){&scene.deferrable}, 1);
  return 0;
}

static int need_deferred_write(tram_tx *tx, void *arg) {
  (void)arg;
  tram_subscribe(tx, &scene.deferrable);
  if (!tram_load(tx, scene.node)) tram_retry(tx);
  return 0;
}

static void defer(void) { atomically(raise_and_defer, NULL); }
static void compare(void) { atomically(subscribe_and_compare, NULL); }
static void wait_for_deferred_write(void) { atomically(need_deferred_write, NULL); }
static void check_calls(void) {
  CHECK(*scene.node == scene.x && scene.x == (tram_word)scene.count);
}

static int await_node(tram_tx *tx, void *arg) {
  (void)arg;
  tram_subscribe(tx, &scene.deferrable);
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (node) tram_await(tx, &(tram_span){node, sizeof *node}, 1);
  return 0;
}

static void wait_on_node(void) { atomically(await_node, NULL); }
static void free_in_deferred_call(void) { atomically(defer_free, NULL); }

/* ---- Reclamation ---- */

static void free_node(void) {
  without_waiting(unlink_and_free, NULL);
  library_reclaim();
}

static int replace_node(tram_tx *tx, void *arg) {
  tram_word *fresh = tram_alloc(tx, sizeof *fresh);
  *fresh = 0;
  read_node(tx, arg);
  unlink_and_free(tx, arg);
  tram_store_ptr(tx, &scene.node, fresh);
  return 0;
}

static void replace(void) {
  without_waiting(replace_node, NULL);
  library_reclaim();
}

static void replace_and_idle(void) { without_waiting(replace_node, NULL); }

static void replace_twice(void) { replace_and_idle(), replace(); }

/* The first notes where the others' limbos stand, and the second takes those that stood still. */
static void flush_twice(void) { library_flush(), library_flush(); }

static void make_queue(void) { scene.queue = tram_queue_new(TRAM_UNBOUNDED); }

static void drop_queue(void) {
  tram_release(scene.queue);
  scene.queue = NULL;
}

static void check_freed_by_another(void) {
  flush_twice();
  CHECK(library_objects() == 0);
}

/* ---- A thread that has slept is seen again by those who wait for attempts to end ---- */

static int need_x_then_read_node(tram_tx *tx, void *arg) {
  if (!tram_load(tx, &scene.x)) tram_retry(tx);
  return read_node(tx, arg);
}

static void sleep_then_visit(void) { atomically(need_x_then_read_node, NULL); }
static void wake_then_privatize(void) { atomically(increment, &scene.x), privatize(); }
static void wake_then_free(void) { atomically(increment, &scene.x), free_node(); }

/* ---- Queues ---- */

/* The next item is the last of the first segment. */
static void make_worn_queue(void) {
  scene.queue = tram_queue_new(TRAM_UNBOUNDED);
  tram_word item;
  for (item = 0; item < 5; item++) OK(tram_queue_put(scene.queue, item, 0));
  for (int i = 0; i < 3; i++) OK(tram_queue_take(scene.queue, &item, 0));
}

static void take_and_reclaim(void) {
  OK(tram_queue_take(scene.queue, &scene.seen[thread_number()], 0));
  library_reclaim();
}

static void check_both_taken(void) { CHECK(scene.seen[0] * scene.seen[1] == 12); }

/* ---- A table's sweep ---- */

static const tram_key key = {.number = 1};

/* Empties a key often enough that the thread's next reclamation sweeps it. */
static void begin_sweep(void) {
  OK(tram_table_set(scene.table, (tram_key){.number = 2}, 1));
  OK(tram_table_remove(scene.table, (tram_key){.number = 2}));
}

static void sweep(void) { begin_sweep(), library_reclaim(); }

static void make_table(void) {
  scene.table = tram_table_new();
  OK(tram_table_remove(scene.table, key));
}

static void set_key(void) { OK(tram_table_set(scene.table, key, 7)); }
static void sweep_then_set(void) { sweep(), set_key(); }

static int need_key(tram_tx *tx, void *value) {
  if (tram_table_get(scene.table, key, value) == TRAM_ENOKEY) tram_retry(tx);
  return 0;
}

static void wait_for_key(void) { atomically(need_key, &scene.seen[0]); }

static void check_key(void) {
  tram_word value;
  size_t count;
  OK(tram_table_get(scene.table, key, &value));
  OK(tram_table_count(scene.table, &count));
  CHECK(value == 7 && count == 1);
}

/* Both threads find that the table has no directory yet. */
static void make_bare_table(void) { scene.table = tram_table_new(); }

/* The churner's thread does nothing more, and its sweep ends all the same. */
static void check_swept(void) {
  flush_twice();
  CHECK(!library_is_sweeping(scene.table));
  check_key();
}

const struct scenario memory_cases[] = {
    {"privatize", 3, NO_BOUND, {update, privatize}, make_node, .check = check_update_seen},
    {"privatize_unfenced", 3, NO_BOUND, {visit, privatize}, make_node, .history = UNFENCED},
    {"privatize_by_proxy",
     2,
     3,
     {visit, privatize_for_another, use_if_handed_over},
     make_node,
     .check = free_unless_used},
    {"privatize_sleeper", 2, NO_BOUND, {sleep_on_node, privatize}, .set_up = make_node},
    {"privatize_woken", 2, 3, {sleep_on_node, update_then_privatize}, .set_up = make_node},
    {"two_quiescers", 3, 4, {visit_twice, raise_own, raise_own}, .set_up = make_node},
    {"defer", 2, NO_BOUND, {defer, compare}, make_node, .check = check_calls},
    {"defer_sleeper", 2, 3, {wait_for_deferred_write, defer}, make_node, .check = check_calls},
    {"defer_await", 2, 3, {wait_on_node, free_in_deferred_call}, .set_up = make_node},
    {"defer_in_turn", 1, 2, {defer, defer, defer}, make_node, .check = check_calls},
    {"free", 3, NO_BOUND, {visit, free_node}, make_node, .history = UNFENCED},
    {"replace", 2, 3, {replace, replace}, .set_up = make_node},
    {"limbo_taken", 2, 3, {replace_twice, flush_twice}, .set_up = make_node},
    {"limbo_in_use", 1, 2, {visit, replace_and_idle, flush_twice}, .set_up = make_node},
    {"limbo_idle", 2, 3, {drop_queue, flush_twice}, make_queue, .check = check_freed_by_another},
    {"awake_privatize", 2, 3, {sleep_then_visit, wake_then_privatize}, .set_up = make_node},
    {"awake_free", 2, 3, {sleep_then_visit, wake_then_free}, .set_up = make_node},
    {"segments",
     2,
     3,
     {take_and_reclaim, take_and_reclaim},
     make_worn_queue,
     .check = check_both_taken},
    {"first_key", 2, 3, {set_key, set_key}, make_bare_table, .check = check_key},
    {"sweep", 2, 3, {set_key, sweep}, make_table, .check = check_key},
    {"sweep_sleeper", 1, 2, {wait_for_key, sweep_then_set}, make_table, .check = check_key},
    {"sweep_taken_over",
     1,
     2,
     {set_key, begin_sweep, flush_twice},
     make_table,
     .check = check_swept},
    {0}};
