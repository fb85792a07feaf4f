/* The wait after a commit is cut short or left out only where no attempt can reach what the commit
 * made private. */
#include "heap.h"
#include "lines.h"

#ifdef _WIN32
#include <windows.h>
#define sysconf(page_size) 4096
#define MAP_FAILED NULL
#define mmap(at, size, ...) VirtualAlloc(at, size, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE)
#define mprotect(at, size, none) !VirtualProtect(at, size, PAGE_NOACCESS, &(DWORD){0})
#define munmap(at, size) !VirtualFree(at, 0, MEM_RELEASE)
#else
#include <sys/mman.h>
#endif

enum { POISON = 0xdead };

struct scene {
  tram_word *link; /* to the node */
  tram_word *node;
  tram_word *own; /* only the privatizer uses it */
  tram_word *idle;
  int (*privatize)(void *scene);
  struct stop ready, reader;
  atomic_bool is_private;
  bool stores;
  int runs, poisoned;
};

static struct scene scene_new(void) {
  struct line *lines = fresh_lines(4);
  lines[0].words[0] = (tram_word)lines[1].words;
  return (struct scene){.link = lines[0].words,
                        .node = lines[1].words,
                        .own = lines[2].words,
                        .idle = lines[3].words};
}

static int unlink_node(tram_tx *tx, void *scene) {
  tram_store(tx, ((struct scene *)scene)->link, 0);
  return 0;
}

static bool has_short_waits(void) {
  return strcmp(tram_engine(), "norec") != 0 && !tram_uses_hardware();
}

/* ---- Readers that go on loading ---- */

static int load_until_private(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  bool is_real = is_first_real_run(&scene->runs);
  tram_load(tx, scene->idle);
  scene->reader.reached = is_real || scene->reader.reached;
  for (; is_real && !scene->is_private; sched_yield()) tram_load(tx, scene->idle);
  return 0;
}

TEST(a_commit_need_not_outwait_a_body_that_goes_on_loading_other_words) {
  if (!has_short_waits()) skip();
  struct scene scene = scene_new();
  assert_ok(elsewhere(load_word, scene.link));
  struct thread *reader = start_atomic(load_until_private, &scene);
  SPIN_UNTIL(scene.reader.reached);
  assert_ok(tram_atomic(unlink_node, &scene));
  scene.is_private = true;
  assert_ok(finish(reader));
  assert_int_equal(scene.runs, runs_for(1));
}

/* It goes on using the node until it is stopped, or has done so once too often. */
static int use_node_until_private(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word *node = tram_load_ptr(tx, scene->link);
  if (!is_first_real_run(&scene->runs)) return 0;
  if (scene->stores) tram_store(tx, node + 1, 1);
  scene->reader.reached = true;
  for (bool is_last = false; !is_last; sched_yield()) {
    is_last = scene->is_private;
    scene->poisoned += tram_load(tx, node) == POISON;
  }
  return 0;
}

static void privatize_under_a_busy_reader(bool link_is_shared, bool stores) {
  struct scene scene = scene_new();
  scene.stores = stores;
  if (link_is_shared) assert_ok(tram_atomic(load_word, scene.link));
  struct thread *reader = start_atomic(use_node_until_private, &scene);
  SPIN_UNTIL(scene.reader.reached);
  assert_ok(tram_atomic(unlink_node, &scene));
  tram_word stored = scene.node[1];
  scene.node[0] = scene.node[1] = POISON;
  scene.is_private = true;
  assert_ok(finish(reader));
  assert_int_equal(scene.poisoned, 0);
  assert_int_equal(stored, 0);
  assert_int_equal(scene.node[1], POISON);
}

TEST(a_body_that_goes_on_using_the_node_is_undone_before_the_commit_returns) {
  if (!has_short_waits()) skip();
  for (int i = 0; i < 40; i++) privatize_under_a_busy_reader(i & 1, i & 2);
}

/* ---- Readers that stand still ---- */

static int hold_the_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word *node = tram_load_ptr(tx, scene->link);
  if (!is_first_real_run(&scene->runs)) return 0;
  halt_at(&scene->reader);
  scene->poisoned += scene->is_private;
  if (node) tram_load(tx, node);
  return 0;
}

static int prepare_and_privatize(void *arg) {
  struct scene *scene = arg;
  if (tram_atomic(rewrite, scene->link) || tram_atomic(rewrite, scene->own)) return BROKEN;
  halt_at(&scene->ready);
  int result = scene->privatize(scene);
  scene->is_private = true;
  return result;
}

static int hold_the_node_once(void *scene) { return atomic_no_wait(hold_the_node, scene); }

static void assert_waits(int (*privatize)(void *), int (*read)(void *)) {
  struct scene scene = scene_new();
  scene.privatize = privatize;
  struct thread *owner = start(prepare_and_privatize, &scene);
  SPIN_UNTIL(scene.ready.reached);
  struct thread *reader = start(read, &scene);
  SPIN_UNTIL(scene.reader.reached);
  uint64_t commits = tram_stat(TRAM_COMMITS);
  scene.ready.lifted = true;
  SPIN_UNTIL(tram_stat(TRAM_COMMITS) > commits);
  give_others_a_chance();
  scene.reader.lifted = true;
  assert_ok(finish(reader));
  assert_ok(finish(owner));
  assert_int_equal(scene.poisoned, 0);
}

static int unlink_it(void *scene) { return tram_atomic(unlink_node, scene); }

TEST(unlinking_from_own_memory_waits_once_another_has_looked_there) {
  assert_waits(unlink_it, hold_the_node_once);
}

static int unlink_then_use_own_memory(void *scene) {
  return atomic_no_wait(unlink_node, scene) || tram_atomic(increment, ((struct scene *)scene)->own);
}

TEST(a_commit_on_own_memory_makes_up_for_a_wait_that_was_left_out) {
  assert_waits(unlink_then_use_own_memory, hold_the_node_once);
}

static int copy_link_to_own_memory(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_store(tx, scene->own, tram_load(tx, scene->link));
  return 0;
}

static int see_it_unlinked(void *scene) {
  return elsewhere(unlink_node, scene) || tram_atomic(copy_link_to_own_memory, scene);
}

TEST(one_that_writes_only_own_memory_waits_for_what_it_saw) {
  assert_waits(see_it_unlinked, hold_the_node_once);
}

static int linger(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  leave_hardware();
  tram_load(tx, scene->idle);
  if (scene->runs++) return 0;
  scene->idle[1] = (tram_word)start_atomic(increment, scene->link + 1);
  for (double end = tram_now() + BRIEF / 4; tram_now() < end;) sched_yield();
  return 0;
}

/* A thread whose body has kept another waiting begins its next ones differently. */
static int keep_one_waiting_then_hold_the_node(void *arg) {
  struct scene *scene = arg;
  if (atomic_no_wait(linger, scene) || finish((struct thread *)scene->idle[1])) return BROKEN;
  scene->runs = 0;
  return hold_the_node_once(scene);
}

TEST(a_thread_that_has_kept_others_waiting_is_still_waited_for) {
  assert_waits(unlink_it, keep_one_waiting_then_hold_the_node);
}

/* ---- Freeing ---- */

enum { BLOCK = 1 << 16 };

static int unlink_and_free(tram_tx *tx, void *scene) {
  tram_free(tx, tram_load_ptr(tx, ((struct scene *)scene)->link));
  return unlink_node(tx, scene);
}

static int be_alone_then_free_under_a_reader(void *arg) {
  struct scene *scene = arg;
  if (commit_alone(scene->own)) return BROKEN;
  struct thread *reader = start(hold_the_node_once, scene);
  SPIN_UNTIL(scene->reader.reached);
  size_t before = heap_in_use();
  int result = atomic_no_wait(unlink_and_free, scene) || heap_in_use() < before - BLOCK / 2;
  scene->reader.lifted = true;
  return finish(reader) || result;
}

TEST(a_block_that_is_freed_without_a_wait_outlasts_its_reader) {
  struct scene scene = scene_new();
  (void)heap_in_use(); /* only the main thread may skip */
  *scene.link = (tram_word)calloc(1, BLOCK);
  assert_ok(finish(start(be_alone_then_free_under_a_reader, &scene)));
}

static int update_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_word *node = tram_load_ptr(tx, scene->link);
  for (int i = 0; i < 16; i++) add(tx, node + i, 1);
  return tram_load(tx, node) == tram_load(tx, node + 15) ? 0 : BROKEN;
}

static int keep_updating(void *arg) {
  struct scene *scene = arg;
  for (int i = 0; !scene->is_private; i++) {
    if (i % 2 ? tram_atomic(update_node, scene) : atomic_no_wait(update_node, scene)) return BROKEN;
    scene->reader.reached = true;
    if (i % 16 == 0) sched_yield();
  }
  return 0;
}

static int link_node(tram_tx *tx, void *arg) {
  struct scene *scene = arg;
  tram_store_ptr(tx, scene->link, scene->node);
  return 0;
}

/* A late access to one is a crash. */
TEST(privatized_pages_can_be_protected_under_load) {
  enum { PAGES = 100 };
  size_t size = (size_t)sysconf(_SC_PAGESIZE);
  char *pages = mmap(NULL, PAGES * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
  assert_ptr_not_equal(pages, MAP_FAILED);
  struct scene scene = scene_new();
  *scene.link = (tram_word)pages;
  struct thread *updaters[] = {start(keep_updating, &scene), start(keep_updating, &scene)};
  for (size_t i = 1; i < PAGES; i++) {
    scene.reader.reached = false;
    SPIN_UNTIL(scene.reader.reached);
    scene.node = (tram_word *)(pages + i * size);
    assert_ok(tram_atomic(link_node, &scene));
    assert_ok(mprotect(pages + (i - 1) * size, size, PROT_NONE));
  }
  scene.is_private = true;
  assert_ok(count_failures(updaters, COUNT(updaters)));
  assert_ok(munmap(pages, PAGES * size));
}

RUN_CASES("quiescence", CASE(a_commit_need_not_outwait_a_body_that_goes_on_loading_other_words),
          CASE(a_body_that_goes_on_using_the_node_is_undone_before_the_commit_returns),
          CASE(unlinking_from_own_memory_waits_once_another_has_looked_there),
          CASE(a_commit_on_own_memory_makes_up_for_a_wait_that_was_left_out),
          CASE(one_that_writes_only_own_memory_waits_for_what_it_saw),
          CASE(a_thread_that_has_kept_others_waiting_is_still_waited_for),
          CASE(a_block_that_is_freed_without_a_wait_outlasts_its_reader),
          CASE(privatized_pages_can_be_protected_under_load))
