/* WaitPred: sleeps until a committing thread finds that the count will do. */
#include "rerun.h"

static int count_is_not(tram_tx *tx, const void *unusable) {
  return tram_load(tx, &ring.count) != *(const tram_word *)unusable;
}

static void block(tram_tx *tx, tram_word unusable) {
  tram_wait_pred(tx, count_is_not, &unusable, sizeof unusable);
}
