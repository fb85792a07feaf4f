/* What keeps the wait after a commit short: skipping it, answers and late starts. And the blocks
 * that go without the limbo or the log. */
#include "node.h"

/* ---- Attempts that last until the others have finished, which z counts outside transactions ----
 */

static tram_word count_finished(void) { return __atomic_add_fetch(&scene.z, 1, __ATOMIC_SEQ_CST); }
static tram_word finished(void) { return __atomic_load_n(&scene.z, __ATOMIC_SEQ_CST); }

static int outlast_one(tram_tx *tx, void *arg) {
  (void)arg;
  tram_load(tx, &scene.x);
  while (library_has_short_cuts() && !finished()) wait_for_store();
  return 0;
}

static void linger(void) { without_waiting(outlast_one, NULL); }
static void raise_own_and_finish(void) { raise_own(), count_finished(); }

static int answer_until_two_finish(tram_tx *tx, void *arg) {
  (void)arg;
  while (library_has_short_cuts() && finished() < 2) {
    tram_store(tx, &scene.x, 1);
    if (finished() < 2) library_await_summons(tx);
  }
  return 0;
}

static void keep_answering(void) { without_waiting(answer_until_two_finish, NULL); }

/* Only the last one rouses the answerer, which would otherwise make up for a lost summons. */
static void wait_for_answer(void) {
  raise_own();
  if (count_finished() == 2) library_summon(scene.descriptors[0]);
}

static void wait_for_two_answers(void) { wait_for_answer(), wait_for_answer(); }

/* ---- A wait that is left to a later transaction ---- */

static void privatize_in_two_steps(void) {
  tram_word *node;
  without_waiting(unlink_node, &node);
  raise_own();
  use_privately(node);
}

static int receive_and_restart(tram_tx *tx, void *node) {
  if (scene.runs[2]++) return 0;
  receive(tx, node);
  tram_restart(tx);
}

static void use_if_glimpsed(void) {
  tram_word *node = NULL;
  atomically(receive_and_restart, &node);
  if (node) use_privately(node);
  scene.count = node != NULL;
}

/* ---- Answers by halves: with a store to take back, or loads to make again ---- */

static int raise_node_and_go_on(tram_tx *tx, void *raised) {
  raise_node(tx, raised);
  tram_load(tx, &scene.y);
  return 0;
}

static void update_and_go_on(void) { atomically(raise_node_and_go_on, &scene.seen[0]); }

/* Its own summons stands for an earlier commit's, so that the next can come during that answer. */
static int raise_node_and_answer_twice(tram_tx *tx, void *raised) {
  raise_node(tx, raised);
  library_summon(tx);
  tram_load(tx, &scene.x);
  tram_load(tx, &scene.y);
  return 0;
}

static void update_summoned(void) { without_waiting(raise_node_and_answer_twice, &scene.seen[0]); }

static int read_node_and_answer(tram_tx *tx, void *arg) {
  read_node(tx, arg);
  library_summon(tx);
  tram_load(tx, &scene.spare[0]);
  return 0;
}

static void visit_summoned(void) { without_waiting(read_node_and_answer, NULL); }

/* ---- Late starts ---- */

/* The lazy engine writes x back before the node. */
static int fill_and_hand_over(tram_tx *tx, void *node) {
  tram_store(tx, node, 1);
  tram_store_ptr(tx, &scene.x, node);
  return 0;
}

static void hand_over_blindly(void) {
  tram_word *node = calloc(1, sizeof *node);
  library_start_late();
  atomically(fill_and_hand_over, node);
}

static void check_filled(void) {
  CHECK(!scene.count || scene.seen[1] == 1);
  free_unless_used();
}

/* ---- Blocks ---- */

static int allocate_and_free(tram_tx *tx, void *arg) {
  (void)arg;
  tram_free(tx, tram_alloc(tx, 1));
  return 0;
}

/* So that the case itself need not allocate the lists for blocks. */
static void make_room(void) { atomically(allocate_and_free, NULL); }

static int read_node_after_interruption(tram_tx *tx, void *seen) {
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (!scene.runs[1]++) library_interrupt(tx);
  if (node) *(tram_word *)seen = *node;
  return 0;
}

static void visit_interrupted(void) { atomically(read_node_after_interruption, &scene.seen[1]); }
static void free_and_wait(void) { atomically(unlink_and_free, NULL); }

static void ignore_abort(void *arg) { (void)arg; }

/* The handler makes its commit end by the longer way. */
static int free_with_cleanup(tram_tx *tx, void *arg) {
  tram_on_abort(tx, ignore_abort, NULL);
  return unlink_and_free(tx, arg);
}

static void clean_up_and_wait(void) { atomically(free_with_cleanup, NULL); }

static int raise_and_fail(tram_tx *tx, void *word) { return increment(tx, word) + 1; }

static int publish_fresh(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node = tram_alloc(tx, sizeof *node);
  tram_store(tx, node, 0);
  tram_store_ptr(tx, &scene.node, node);
  return 0;
}

static int publish_and_undo_a_store(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node = tram_alloc(tx, sizeof *node);
  tram_store(tx, node, 0);
  CHECK(tram_atomic(raise_and_fail, node) == 1);
  tram_store_ptr(tx, &scene.node, node);
  return 0;
}

static int raise_node_and_x(tram_tx *tx, void *arg) {
  (void)arg;
  increment(tx, tram_load_ptr(tx, &scene.node));
  return increment(tx, &scene.x);
}

static int compare_node_with_x(tram_tx *tx, void *arg) {
  (void)arg;
  tram_word *node = tram_load_ptr(tx, &scene.node);
  if (node) CHECK(tram_load(tx, node) == tram_load(tx, &scene.x));
  return 0;
}

static void publish_then_raise(void) {
  atomically(publish_fresh, NULL);
  atomically(raise_node_and_x, NULL);
}

static void publish_after_undoing(void) { atomically(publish_and_undo_a_store, NULL); }
static void compare(void) { atomically(compare_node_with_x, NULL); }

const struct scenario privatization_cases[] = {
    {"own_no_wait", 2, NO_BOUND, {linger, raise_own_and_finish}, .owns = true},
    {"own_privatize", 2, 4, {privatize, update}, make_node, check_update_seen, OWNING(visit)},
    {"debt", 2, 4, {visit, privatize_in_two_steps}, make_node, .owns = true},
    {"debt_of_abort",
     1,
     3,
     {visit, privatize_for_another, use_if_glimpsed},
     make_node,
     .check = free_unless_used},
    {"answer", 2, 4, .threads = {keep_answering, wait_for_two_answers}},
    {"answer_two", 1, 3, .threads = {keep_answering, wait_for_answer, wait_for_answer}},
    {"answer_undo", 2, 4, {update_and_go_on, privatize}, make_node, .check = check_update_seen},
    {"answer_midway", 2, 4, {update_summoned, privatize}, make_node, .check = check_update_seen},
    {"answer_biased", 2, 3, {visit_summoned, privatize}, make_node, OWNING(visit)},
    {"late_start", 2, 4, {update_late, privatize}, make_node, .check = check_update_seen},
    {"late_blind", 2, NO_BOUND, {hand_over_blindly, use_if_handed_over}, .check = check_filled},
    {"free_after_wait", 2, 4, {free_and_wait, update_and_go_on}, make_node, .prelude = make_room},
    {"free_cleanup", 2, 4, {clean_up_and_wait, visit}, .set_up = make_node},
    {"free_interrupted", 2, 3, {free_and_wait, visit_interrupted}, .set_up = make_node},
    {"fresh", 2, 3, {publish_then_raise, compare}, .prelude = make_room},
    {"fresh_nested", 2, 3, .threads = {publish_after_undoing, compare}},
    {0}};
