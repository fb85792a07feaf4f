/* Copies Lua values into shared values.
 *
 * These run no Lua code except finalizers, and leave the stack as it was. They raise, leaking
 * nothing, for a value that cannot cross and when out of memory. The caller owns the result, so it
 * must not raise until it has stored or released that. */
#ifndef TRAM_LUA_TRANSFER_ENCODE_H
#define TRAM_LUA_TRANSFER_ENCODE_H

#include "../../data/value.h"
#include "../vm/compat.h"

/* Sets up what sending and receiving need in this state. */
INTERNAL void transfer_open(lua_State *L);

/* The value at `index`. A refusal starts with `noun` and `number`, as in "argument 2: .conn.sock is
 * a userdata", or with `noun` alone if `number` is 0. */
INTERNAL value_t transfer_encode(lua_State *L, int index, const char *noun, int number);

/* The `count` values from the absolute index `first`, nils too, as one pack: a table that two of
 * them share arrives shared. A refusal numbers them from `number`. */
INTERNAL value_t transfer_encode_list(lua_State *L, int first, int count, const char *noun,
                                      int number);

/* The same, as one of a series (see class_series.h), or with NULL of none. */
struct class_series;
INTERNAL value_t transfer_encode_in_series(lua_State *L, int first, int count, const char *noun,
                                           int number, struct class_series *series);

#endif
