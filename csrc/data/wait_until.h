/* Waits for a var's value to stand in some relation to a bound. The waiters are at sorted gates. */
#ifndef TRAM_DATA_WAIT_UNTIL_H
#define TRAM_DATA_WAIT_UNTIL_H

#include "compare.h"
#include "var.h"

/* An operation in the sense of sync/timeout.h: gets the value once `value relation bound` holds, or
 * returns TRAM_ETYPE if the two cannot be compared. `bound` is borrowed. */
INTERNAL int var_wait_until(tram_tx *tx, struct var *var, enum relation relation, value_t bound,
                            value_t *value);

#endif
