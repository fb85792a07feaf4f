/* A thread that has all plain memory to itself: in solitude, as the only one, or in an exclusive
 * attempt. And one that libtram-itm has turned eager. */
#include "node.h"
#include "pair.h"

static void raise_node_without_barriers(void) {
  make_private(scene.node);
  let_others_run();
  ++*scene.node;
  make_shared(scene.node);
}

/* ---- Solitude ---- */

static void review(void) {
  library_review_next_commit();
  without_waiting(increment, &scene.spare[thread_number()]);
}

static void take_solitude(void) {
  review();
  CHECK(library_has_solitude() == library_has_short_cuts());
}

static void seek_then_raise(void) { review(), raise_once(); }
static void look_without_waiting(void) { without_waiting(read_pair, &scene.seen[0]); }
static void free_without_waiting(void) { without_waiting(unlink_and_free, NULL); }

/* A sleeper's predicate relies on a latch, which solitude then makes the taker's own. */

static int node_is_set(tram_tx *tx, const void *node) {
  tram_load(tx, &scene.y);
  return tram_load(tx, node) != 0;
}

static int subscribe_and_wait(tram_tx *tx, void *arg) {
  (void)arg;
  tram_subscribe(tx, &scene.deferrable);
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (node) tram_wait_pred(tx, node_is_set, node, 0);
  return 0;
}

static void wait_subscribed(void) { atomically(subscribe_and_wait, NULL); }
static void nudge(void) { without_waiting(increment, &scene.y); }

static void seek_then_defer(void) {
  library_review_next_commit();
  raise_own();
  atomically(defer_free, NULL);
}

/* ---- The only thread ---- */

static void outlive_another(void) {
  library_descriptor();
  library_admit_passer_by();
  take_solitude();
}

static void update_alone_if_possible(void) {
  if (!library_begin_alone()) return update();
  raise_node_without_barriers();
  library_end_alone();
}

static void connect_and_make_node(void) { library_connect(), make_node(); }
static void check_node_raised_twice(void) { CHECK(*scene.node == 2); }

/* ---- Exclusive attempts ---- */

static int raise_node_plainly(tram_tx *tx, void *arg) {
  (void)tx, (void)arg;
  raise_node_without_barriers();
  return 0;
}

static int free_node_plainly(tram_tx *tx, void *arg) {
  (void)tx, (void)arg;
  free_node_without_barriers();
  return 0;
}

static void update_exclusively(void) { library_exclusively(raise_node_plainly, NULL); }

static void update_then_free_exclusively(void) {
  update();
  library_exclusively(free_node_plainly, NULL);
}

static int need_x_with_a_store(tram_tx *tx, void *arg) {
  increment(tx, &scene.z);
  return need_x(tx, arg);
}

static void sleep_exclusively(void) { library_exclusively(need_x_with_a_store, NULL); }
static void check_one_store(void) { CHECK(scene.z == 1); }

/* ---- A thread turned eager ---- */

static int raise_pair_in_place(tram_tx *tx, void *arg) {
  tram_word before = tram_load(tx, &scene.x);
  raise_pair(tx, arg);
  CHECK(scene.x == before + 1);
  return 0;
}

static void raise_in_place(void) {
  library_in_place(raise_pair_in_place, NULL);
  scene.count++;
}

static void look_then_raise(void) { look(), raise_once(); }
static void claim_y_in_place(void) { library_in_place(claim_if_both_clear, &scene.y); }

const struct scenario alone_cases[] = {
    {"solitude_taken",
     2,
     3,
     {raise_once, seek_then_raise},
     .check = check_pair,
     .history = UNFENCED,
     OWNING(look_without_waiting)},
    {"solitude_arrival",
     2,
     3,
     {raise_once, raise_once},
     .check = check_pair,
     OWNING(take_solitude)},
    {"solitude_sleeper", 2, 3, {sleep_on_x, seek_then_raise}, .owns = true},
    {"solitude_predicate",
     1,
     2,
     {wait_subscribed, seek_then_defer, nudge},
     make_node,
     .owns = true},
    {"solitude_free", 2, 4, {free_without_waiting, visit}, make_node, OWNING(take_solitude)},
    {"single_resumed",
     1,
     3,
     {seek_then_raise, raise_once},
     .check = check_pair,
     .history = NEW,
     OWNING(outlive_another)},
    {"runs_alone",
     2,
     3,
     {update_alone_if_possible, update},
     connect_and_make_node,
     check_node_raised_twice,
     NEW,
     OWNING(visit)},
    {"exclusive",
     2,
     4,
     {update_exclusively, update},
     connect_and_make_node,
     .check = check_node_raised_twice},
    {"exclusive_late",
     2,
     3,
     {update_exclusively, update_late},
     connect_and_make_node,
     .check = check_node_raised_twice},
    {"exclusive_sleeper",
     2,
     3,
     {sleep_on_node, update_exclusively},
     .set_up = connect_and_make_node},
    {"exclusive_blocks",
     2,
     3,
     {sleep_exclusively, raise_once},
     library_connect,
     .check = check_one_store},
    {"exclusive_free",
     2,
     3,
     {sleep_on_node, update_then_free_exclusively},
     .set_up = connect_and_make_node},
    {"turned_eager",
     1,
     3,
     {look_then_raise, raise_in_place},
     library_connect,
     check_pair,
     OWNING(look)},
    {"turned_eager_skew",
     2,
     4,
     {claim_x, claim_y_in_place},
     library_connect,
     .check = check_one_claim},
    {0}};
