/* Iterations that link a block from tram_alloc first, and fill it with plain stores afterwards. */
#include "support.h"

enum { LINKS = 200, UNFILLED = LINKS + 1 };

struct link {
  tram_word number;
  struct link *previous;
};

struct chain {
  struct link *newest;
  tram_word seen[LINKS + 1];
};

static int extend(tram_tx *tx, int64_t i, void *arg) {
  struct chain *chain = arg;
  struct link *previous = tram_load_ptr(tx, &chain->newest);
  tram_store(tx, &chain->seen[i], previous ? tram_load(tx, &previous->number) : 0);
  struct link *link = tram_alloc(tx, sizeof *link);
  *link = (struct link){UNFILLED, previous};
  tram_store_ptr(tx, &chain->newest, link);
  /* The next iteration's chance to look. A correct run does not need it. */
  nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
  link->number = (tram_word)i;
  return 0;
}

TEST(no_method_shows_a_later_iteration_a_block_that_is_not_filled) {
  for (int method = TRAM_ORDERED_DEFAULT; method <= TRAM_ORDERED_OANCEA; method++) {
    struct chain chain = {0};
    tram_ordered_options options = {.threads = 3, .grain = 1, .method = method};
    assert_ok(tram_ordered_for(1, LINKS, extend, &chain, &options));
    for (tram_word i = LINKS; i > 0; i--) {
      struct link *link = chain.newest;
      assert_int_equal(link->number, i);
      assert_int_equal(chain.seen[i], i - 1);
      chain.newest = link->previous;
      free(link);
    }
    assert_null(chain.newest);
  }
}

RUN_CASES("ordered_alloc", CASE(no_method_shows_a_later_iteration_a_block_that_is_not_filled))
