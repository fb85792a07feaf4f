/* Immediate restart: never sleeps or yields, so it collapses with more threads than cores. */
#include "rerun.h"

static void block(tram_tx *tx, tram_word unusable) {
  (void)tx;
  (void)unusable;
}
