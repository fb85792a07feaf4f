/* Retry: sleeps until anything that the attempt read has changed. */
#include "rerun.h"

static void block(tram_tx *tx, tram_word unusable) {
  (void)unusable;
  tram_retry(tx);
}
