/* Memory that one thread has to itself: the sharing table, and biased attempts. Where a prelude
 * reads something, that makes it the first thread's own. */
#include "pair.h"

/* ---- The sharing table ---- */

static int read_word(tram_tx *tx, void *word) {
  tram_load(tx, word);
  return 0;
}

static void read_x(void) { atomically(read_word, &scene.x); }
static void read_y(void) { atomically(read_word, &scene.y); }
static void raise_x(void) { atomically(increment, &scene.x); }
static void check_x_raised_twice(void) { CHECK(scene.x == 2); }

static int store_ten(tram_tx *tx, void *word) {
  tram_store(tx, word, 10);
  return 0;
}

static void set_x(void) { atomically(store_ten, &scene.x); }
static void check_x_set(void) { CHECK(scene.x >= 10); }

/* x and y are one block of the table, and the last two spare words are another. */

static int read_x_and_raise_y(tram_tx *tx, void *arg) {
  (void)arg;
  tram_load(tx, &scene.x);
  return increment(tx, &scene.y);
}

static void claim_block(void) { library_change_blocks(), atomically(read_x_and_raise_y, NULL); }
static void raise_y(void) { atomically(increment, &scene.y); }
static void check_y_raised_twice(void) { CHECK(scene.y == 2); }

static int read_one_and_raise_next(tram_tx *tx, void *arg) {
  (void)arg;
  tram_load(tx, &scene.spare[1]);
  return increment(tx, &scene.spare[2]);
}

static void intrude_on_block(void) {
  library_change_blocks();
  atomically(read_one_and_raise_next, NULL);
}

static void stay_idle(void) {}
static void check_last_raised_twice(void) { CHECK(scene.spare[2] == 2); }

/* ---- Bias ---- */

static int read_pair_in_one_run(tram_tx *tx, void *seen) {
  CHECK(++scene.runs[0] == 1);
  return read_pair(tx, seen);
}

static void look_undisturbed(void) { look_with(read_pair_in_one_run); }

static int find_y_clear_and_retry(tram_tx *tx, void *arg) {
  (void)arg;
  CHECK(tram_load(tx, &scene.y) == 0);
  tram_retry(tx);
}

static void choose(void) { OK(tram_or_else(need_x, NULL, find_y_clear_and_retry, NULL)); }

static int await_y_unless_x(tram_tx *tx, void *arg) {
  (void)arg;
  if (!tram_load(tx, &scene.x)) tram_await(tx, &(tram_span){&scene.y, sizeof scene.y}, 1);
  return 0;
}

static void await_y(void) { atomically(await_y_unless_x, NULL); }

const struct scenario ownership_cases[] = {
    {"claim", 2, 3, {raise_x, set_x}, .check = check_x_set, .owns = true},
    {"intrusion", 2, 4, {look, raise_once}, .check = check_pair, OWNING(look)},
    {"intrusion_update", 2, 3, {raise_once, raise_once}, .check = check_pair, OWNING(look)},
    {"two_intruders",
     1,
     2,
     {raise_x, read_x, raise_x},
     .check = check_x_raised_twice,
     OWNING(look)},
    {"block_claim", 2, 3, {raise_y, claim_block}, .check = check_y_raised_twice, OWNING(read_y)},
    {"block_intrusion",
     1,
     3,
     {intrude_on_block, stay_idle, raise_own},
     .check = check_last_raised_twice,
     .owns = true},
    {"bias_harmless", 2, NO_BOUND, {look_undisturbed, look}, OWNING(look)},
    {"bias_retry", 2, 3, {sleep_on_x, raise_x}, OWNING(look)},
    {"bias_or_else", 2, 3, {choose, raise_once}, OWNING(look)},
    {"bias_await", 2, 3, {await_y, raise_once}, OWNING(look)},
    {"bias_irrevocable", 2, 3, {raise_for_certain, raise_once}, .check = check_pair, OWNING(look)},
    {0}};
