/* Once tram_atomic returns, what it unlinked or saw unlinked is the caller's alone. */
#include "support.h"

struct node {
  tram_word left, right; /* equal while the node is shared */
};

struct scene {
  struct node *shared;
  tram_body *privatizer;
  struct thread *owner;
  bool returned_early;
};

static int unlink_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_store_ptr(tx, &scene->shared, NULL);
  return 0;
}

static int unlink_nested_without_waiting(tram_tx *tx UNUSED, void *scene) {
  return atomic_no_wait(unlink_node, scene);
}

static int unlink_in_a_branch(tram_tx *tx UNUSED, void *scene) {
  return tram_or_else(unlink_node, scene, do_nothing, NULL);
}

static int see_it_unlinked(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  if (tram_load_ptr(tx, &scene->shared)) tram_retry(tx);
  return 0;
}

/* Holds a pointer to the node while another thread privatizes it. Time passes only to give a wrong
 * implementation the chance to return. */
static int linger_on_the_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  if (!tram_load_ptr(tx, &scene->shared)) return 0;
  if (scene->privatizer == see_it_unlinked) elsewhere(unlink_node, scene);
  scene->owner = start_atomic(scene->privatizer, scene);
  elsewhere(see_it_unlinked, scene);
  double enough = tram_now() + 2 * BRIEF;
  SPIN_UNTIL(scene->owner->done || tram_now() > enough);
  scene->returned_early = scene->owner->done;
  return 0;
}

static void assert_waits_for_a_running_reader(tram_body *privatizer) {
  struct node node = {0};
  struct scene scene = {.shared = &node, .privatizer = privatizer};
  assert_ok(atomic_no_wait(linger_on_the_node, &scene));
  assert_ok(finish(scene.owner));
  assert_false(scene.returned_early);
}

TEST(unlinking_waits_for_a_transaction_that_holds_the_pointer) {
  assert_waits_for_a_running_reader(unlink_node);
  assert_waits_for_a_running_reader(unlink_in_a_branch);
}

TEST(seeing_it_unlinked_waits_too) { assert_waits_for_a_running_reader(see_it_unlinked); }

TEST(only_the_outermost_transaction_can_opt_out) {
  assert_waits_for_a_running_reader(unlink_nested_without_waiting);
}

static int await_in_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  struct node *node = tram_load_ptr(tx, &scene->shared);
  return node ? await_nonzero(tx, &node->left) : 0;
}

TEST(a_node_that_a_sleeper_watches_can_be_privatized_and_freed) {
  for (int i = 0; i < 200; i++) {
    struct node *node = calloc(1, sizeof *node);
    struct scene scene = {.shared = node};
    struct thread *sleeper = start_sleeper(await_in_node, &scene);
    assert_ok(tram_atomic(unlink_node, &scene));
    free(node);
    assert_ok(finish(sleeper));
  }
}

TEST(a_commit_does_not_wait_for_a_sleeper) {
  tram_word watched = 0, other = 0;
  struct thread *sleeper = start_sleeper(await_nonzero, &watched);
  assert_ok(tram_atomic(increment, &other));
  assert_false(sleeper->done);
  assert_ok(tram_atomic(increment, &watched));
  assert_ok(finish(sleeper));
}

/* ---- Stress ---- */

enum { ROUNDS = 300, OVERLAPS = 20 };

struct site {
  struct node *shared;
  atomic_int holders; /* attempts that have the pointer in hand */
  atomic_int visits, torn;
  atomic_bool stop;
};

static int update_node(tram_tx *tx, void *arg) {
  struct site *site = arg;
  struct node *node = tram_load_ptr(tx, &site->shared);
  if (++site->visits % 8 == 0) {
    site->holders++;
    sched_yield();
    site->holders--;
  }
  if (tram_load(tx, &node->left) != tram_load(tx, &node->right)) site->torn++;
  add(tx, &node->left, 1);
  add(tx, &node->right, 1);
  return 0;
}

static int keep_updating(void *arg) {
  struct site *site = arg;
  while (!site->stop)
    if (atomic_no_wait(update_node, site)) return BROKEN;
  return 0;
}

struct swap {
  struct site *site;
  struct node *in, *out;
};

static int swap_node(tram_tx *tx, void *arg) {
  struct swap *swap = arg;
  swap->out = tram_load_ptr(tx, &swap->site->shared);
  tram_store_ptr(tx, &swap->site->shared, swap->in);
  return 0;
}

/* A doomed attempt would see the halves differ, and a late write-back would overwrite them. */
TEST(privatized_nodes_are_left_alone_under_stress) {
  struct site site = {.shared = calloc(1, sizeof(struct node))};
  struct thread *updaters[CROWD / 2];
  for (size_t i = 0; i < COUNT(updaters); i++) updaters[i] = start(keep_updating, &site);

  int damaged = 0;
  for (int round = 0, overlaps = 0; round < ROUNDS || overlaps < OVERLAPS; round++) {
    struct swap swap = {&site, calloc(1, sizeof(struct node)), NULL};
    int visits = site.visits;
    SPIN_UNTIL(site.visits != visits);
    overlaps += site.holders > 0;
    damaged += tram_atomic(swap_node, &swap) != 0;
    volatile struct node *node = swap.out;
    damaged += node->left != node->right;
    node->left = 1;
    node->right = 2;
    sched_yield();
    damaged += node->left != 1 || node->right != 2;
    free(swap.out);
  }

  site.stop = true;
  assert_int_equal(count_failures(updaters, COUNT(updaters)), 0);
  assert_int_equal(damaged, 0);
  assert_int_equal(site.torn, 0);
  free(site.shared);
}

RUN_CASES("privatization", CASE(unlinking_waits_for_a_transaction_that_holds_the_pointer),
          CASE(seeing_it_unlinked_waits_too), CASE(only_the_outermost_transaction_can_opt_out),
          CASE(a_node_that_a_sleeper_watches_can_be_privatized_and_freed),
          CASE(a_commit_does_not_wait_for_a_sleeper),
          CASE(privatized_nodes_are_left_alone_under_stress))
