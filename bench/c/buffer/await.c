/* Await: sleeps until the count has changed. */
#include "rerun.h"

static void block(tram_tx *tx, tram_word unusable) {
  (void)unusable;
  tram_await(tx, &(tram_span){&ring.count, sizeof ring.count}, 1);
}
