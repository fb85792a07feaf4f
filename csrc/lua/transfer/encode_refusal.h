/* Says why a value cannot be sent, and where in it the culprit is. */
#ifndef TRAM_LUA_TRANSFER_ENCODE_REFUSAL_H
#define TRAM_LUA_TRANSFER_ENCODE_REFUSAL_H

#include "encoder.h"

/* These return false. The first starts a failure, and the others add a step to its path: a named
 * part of a value, or the value under the key at `key`. */
INTERNAL bool encode_fail(struct encoder *e, enum encode_failure failure);
INTERNAL bool encode_blame_part(struct encoder *e, const char *part, const char *name);
INTERNAL bool encode_blame_field(struct encoder *e, int key);

/* Raises the failure. `noun` and `number` are as encode.h has them. */
INTERNAL NORETURN void encode_raise(struct encoder *e, const char *noun, int number);

#endif
