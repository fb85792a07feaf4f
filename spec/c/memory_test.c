/* tram_alloc and tram_free. A use after free or a small leak shows under AddressSanitizer; a block
 * that is never given back shows in any build, as growth of the heap. */
#include "heap.h"

/* The sanitizers' allocators keep their own count, and abort on a huge request unless told. */
#define HOOK __attribute__((visibility("default"))) const char *
HOOK __asan_default_options(void);
HOOK __tsan_default_options(void);
HOOK __asan_default_options(void) { return "allocator_may_return_null=1"; }
HOOK __tsan_default_options(void) { return "allocator_may_return_null=1"; }

enum { BLOCK = 16 * 1024, BLOCKS = 4096 };

/* Frees come in batches, so a fraction of the blocks may still be waiting. */
static void assert_heap_stays_small(tram_body *body, void *arg, int result) {
  size_t before = heap_in_use();
  for (int i = 0; i < BLOCKS; i++) assert_int_equal(tram_atomic(body, arg), result);
  assert_in_range(heap_in_use(), 0, before + (size_t)BLOCK * BLOCKS / 4);
}

static int publish_text(tram_tx *tx, void *slot) {
  char *block = tram_alloc(tx, BLOCK);
  memcpy(block, "kept", sizeof "kept");
  tram_store_ptr(tx, slot, block);
  return 0;
}

TEST(a_committed_block_is_an_ordinary_malloc_block) {
  char *text = NULL;
  assert_ok(tram_atomic(publish_text, &text));
  assert_string_equal(text, "kept");
  free(text);
}

static int allocate_and_refuse(tram_tx *tx, void *arg UNUSED) {
  tram_store(tx, tram_alloc(tx, BLOCK), 1);
  return REFUSED;
}

static int allocate_and_block(tram_tx *tx, void *arg UNUSED) {
  tram_word *block = tram_alloc(tx, BLOCK);
  *block = 0;
  return await_nonzero(tx, block);
}

static int allocate_in_a_failed_part(tram_tx *tx UNUSED, void *arg) {
  return tram_atomic(allocate_and_refuse, arg) == REFUSED ? 0 : BROKEN;
}

static int allocate_in_a_blocked_branch(tram_tx *tx UNUSED, void *arg) {
  return tram_or_else(allocate_and_block, arg, do_nothing, NULL);
}

static int allocate_and_time_out(tram_tx *tx UNUSED, void *arg) {
  return tram_within(0, allocate_and_block, arg);
}

static int publish_nested_and_refuse(tram_tx *tx UNUSED, void *slot) {
  return tram_atomic(publish_text, slot) ? BROKEN : REFUSED;
}

TEST(an_undone_allocation_is_released) {
  char *text = NULL;
  assert_heap_stays_small(allocate_and_refuse, NULL, REFUSED);
  assert_heap_stays_small(allocate_in_a_failed_part, NULL, 0);
  assert_heap_stays_small(allocate_in_a_blocked_branch, NULL, 0);
  assert_heap_stays_small(allocate_and_time_out, NULL, TRAM_ETIMEOUT);
  assert_heap_stays_small(publish_nested_and_refuse, &text, REFUSED);
  assert_null(text);
}

static int publish_then_fail_inside(tram_tx *tx, void *slot) {
  publish_text(tx, slot);
  return allocate_in_a_failed_part(tx, NULL);
}

TEST(a_nested_failure_keeps_the_outer_allocation) {
  char *text = NULL;
  assert_ok(tram_atomic(publish_then_fail_inside, &text));
  assert_string_equal(text, "kept");
  free(text);
}

static int unlink_and_free(tram_tx *tx, void *slot) {
  tram_free(tx, tram_load_ptr(tx, slot));
  tram_store_ptr(tx, slot, NULL);
  return 0;
}

static int replace_text(tram_tx *tx, void *slot) {
  unlink_and_free(tx, slot);
  return publish_text(tx, slot);
}

static int allocate_write_and_free(tram_tx *tx, void *arg UNUSED) {
  tram_word *block = tram_alloc(tx, BLOCK);
  tram_store(tx, block, 1);
  tram_free(tx, block);
  return 0;
}

TEST(a_committed_free_is_carried_out) {
  char *text = NULL;
  assert_heap_stays_small(replace_text, &text, 0);
  assert_heap_stays_small(allocate_write_and_free, NULL, 0);
  free(text);
}

TEST(a_sleeper_does_not_hold_frees_back) {
  char *text = NULL;
  tram_word word = 0;
  struct thread *sleeper = start_sleeper(await_nonzero, &word);
  assert_heap_stays_small(replace_text, &text, 0);
  assert_ok(tram_atomic(increment, &word));
  assert_ok(finish(sleeper));
  free(text);
}

/* Frees enough other blocks that any pending free would have been carried out. */
static int churn(void *arg UNUSED) {
  for (int i = 0; i < BLOCKS; i++)
    if (atomic_no_wait(allocate_write_and_free, NULL)) return BROKEN;
  return 0;
}

static int free_and_refuse(tram_tx *tx, void *slot) {
  unlink_and_free(tx, slot);
  return REFUSED;
}

static int free_and_block(tram_tx *tx, void *slot) {
  unlink_and_free(tx, slot);
  tram_retry(tx);
}

static int free_in_undone_parts(tram_tx *tx UNUSED, void *slot) {
  if (tram_atomic(free_and_refuse, slot) != REFUSED) return BROKEN;
  return tram_or_else(free_and_block, slot, do_nothing, NULL);
}

TEST(an_undone_free_is_forgotten) {
  char *text = strdup("kept");
  assert_int_equal(tram_atomic(free_and_refuse, &text), REFUSED);
  assert_int_equal(tram_within(BRIEF, free_and_block, &text), TRAM_ETIMEOUT);
  assert_ok(tram_atomic(free_in_undone_parts, &text));
  assert_ok(churn(NULL));
  assert_string_equal(text, "kept");
  free(text);
}

static int free_and_churn(void *slot) {
  return atomic_no_wait(unlink_and_free, slot) || churn(NULL);
}

static int read_a_block_after_its_free(tram_tx *tx, void *slot) {
  const char *block = tram_load_ptr(tx, slot);
  if (!block) return 0;
  if (finish(start(free_and_churn, slot))) return BROKEN;
  char text[sizeof "kept"];
  tram_load_bytes(tx, text, block, sizeof text);
  return strcmp(text, "kept") ? BROKEN : 0;
}

TEST(a_freed_block_outlasts_a_transaction_that_can_reach_it) {
  char *text = strdup("kept");
  assert_ok(tram_atomic(read_a_block_after_its_free, &text));
  assert_null(text);
}

/* Sleeps on a word inside the block, as well as on the pointer to it. */
static int await_in_block(tram_tx *tx, void *slot) {
  tram_word *block = tram_load_ptr(tx, slot);
  return block ? await_nonzero(tx, block) : 0;
}

TEST(a_block_can_be_freed_while_a_sleeper_watches_it) {
  for (int i = 0; i < 3; i++) {
    tram_word *block = calloc(1, sizeof *block);
    struct thread *sleeper = start_sleeper(await_in_block, &block);
    assert_ok(free_and_churn(&block));
    assert_ok(finish(sleeper));
  }
}

struct request {
  tram_word witness;
  size_t size;
};

static int allocate_and_free(tram_tx *tx, void *arg) {
  struct request *request = arg;
  add(tx, &request->witness, 1);
  void *block = tram_alloc(tx, request->size);
  tram_free(tx, block);
  tram_free(tx, NULL);
  return block ? 0 : BROKEN;
}

TEST(an_empty_block_is_not_null) {
  assert_ok(tram_atomic(allocate_and_free, &(struct request){.size = 0}));
}

TEST(running_out_of_memory_fails_the_transaction) {
  struct request request = {.size = SIZE_MAX / 2};
  /* A 32-bit process may well get half of its address space. */
  if (sizeof(size_t) > 4) assert_int_equal(tram_atomic(allocate_and_free, &request), TRAM_ENOMEM);
  request.size = SIZE_MAX;
  assert_int_equal(tram_atomic(allocate_and_free, &request), TRAM_ENOMEM);
  assert_int_equal(request.witness, 0);
}

/* ---- A sorted list whose nodes come and go under its readers ---- */

enum { KEYS = 32, TOGGLES = 3000, CONFLICTS = 200 };

struct node {
  struct node *next;
  tram_word key, check;
};

struct list {
  struct node *head;
  atomic_int toggles[KEYS], bad_nodes;
  uint64_t aborts_before;
};

struct toggle {
  struct list *list;
  tram_word key;
  bool dawdle;
};

static int insert_or_remove(tram_tx *tx, void *arg) {
  struct toggle *toggle = arg;
  struct node **link = &toggle->list->head, *node;
  for (; (node = tram_load_ptr(tx, link)); link = &node->next) {
    if (toggle->dawdle && link == &toggle->list->head) sched_yield();
    tram_word key = tram_load(tx, &node->key);
    if (tram_load(tx, &node->check) != ~key) toggle->list->bad_nodes++;
    if (key > toggle->key) break;
    if (key == toggle->key) {
      tram_store_ptr(tx, link, tram_load_ptr(tx, &node->next));
      tram_store_ptr(tx, &node->next, NULL);
      tram_free(tx, node);
      return 0;
    }
  }
  struct node *fresh = tram_alloc(tx, sizeof *fresh);
  *fresh = (struct node){node, toggle->key, ~toggle->key};
  tram_store_ptr(tx, link, fresh);
  return 0;
}

static int toggle_keys(void *arg) {
  struct list *list = arg;
  uint64_t seed = fresh_seed();
  for (int i = 0; i < TOGGLES || tram_stat(TRAM_ABORTS) - list->aborts_before < CONFLICTS; i++) {
    struct toggle toggle = {list, random_below(&seed, KEYS), i % 256 == 0};
    if (atomic_no_wait(insert_or_remove, &toggle)) return BROKEN;
    list->toggles[toggle.key]++;
  }
  return 0;
}

TEST(a_list_survives_concurrent_inserts_and_frees) {
  struct list list = {.aborts_before = tram_stat(TRAM_ABORTS)};
  assert_int_equal(run_crowd(toggle_keys, &list), 0);
  assert_int_equal(list.bad_nodes, 0);
  for (tram_word key = 0; key < KEYS; key++) {
    if (list.toggles[key] % 2 == 0) continue;
    struct node *node = list.head;
    assert_non_null(node);
    assert_int_equal(node->key, key);
    list.head = node->next;
    free(node);
  }
  assert_null(list.head);
}

RUN_CASES("memory", CASE(a_committed_block_is_an_ordinary_malloc_block),
          CASE(an_undone_allocation_is_released), CASE(a_nested_failure_keeps_the_outer_allocation),
          CASE(a_committed_free_is_carried_out), CASE(a_sleeper_does_not_hold_frees_back),
          CASE(an_undone_free_is_forgotten),
          CASE(a_freed_block_outlasts_a_transaction_that_can_reach_it),
          CASE(a_block_can_be_freed_while_a_sleeper_watches_it), CASE(an_empty_block_is_not_null),
          CASE(running_out_of_memory_fails_the_transaction),
          CASE(a_list_survives_concurrent_inserts_and_frees))
