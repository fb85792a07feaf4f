/* A note of what a class held at one time, by which a change to it is found without copying it.
 *
 * It covers the tables and functions that the class leads to, as far as a filter says. It has their
 * addresses, and holds them weakly, so a value that has been collected counts as changed. */
#ifndef TRAM_LUA_TRANSFER_WITNESS_H
#define TRAM_LUA_TRANSFER_WITNESS_H

#include "../vm/compat.h"

struct witness_word {
  uint64_t bits;
  int type; /* LUA_TNONE for an address */
};

/* The end of a userdata, whose user value has the inner values from 1 up, and the rest from -1
 * down.
 */
struct witness {
  int inner, outer;
  _Alignas(uint64_t) size_t words; /* so that no padding follows it in a record */
  struct witness_word *word;
};

/* Whether the witness is to look inside the value on top of the stack. It cannot raise. */
typedef bool witness_filter(lua_State *L, void *context);

/* Pushes a userdata that has `size` bytes of zeros, the last of them a witness of the table at
 * `table`. */
INTERNAL void *witness_push(lua_State *L, int table, size_t size, witness_filter *is_inner,
                            void *context);

/* Gives the table on top of the stack weak values. */
INTERNAL void witness_make_weak(lua_State *L);

/* ---- These allocate nothing. The userdata is on top of the stack. ---- */

enum { WITNESS_STACK = 5 };

/* Hears of each inner table, and each upvalue that holds a plain value. False ends the check. */
typedef bool witness_visit(void *context, const void *address);

enum witness_care { WITNESS_ALL, WITNESS_BUT_PLAIN_UPVALUES };

INTERNAL bool witness_holds(lua_State *L, const struct witness *self, enum witness_care care,
                            witness_visit *visit, void *context);

#endif
