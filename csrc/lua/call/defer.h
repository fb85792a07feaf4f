/* tram.atomic_defer and tram.irrevocable, and what follows the commit of a Lua transaction. */
#ifndef TRAM_LUA_CALL_DEFER_H
#define TRAM_LUA_CALL_DEFER_H

#include "call.h"

/* Adds to the module on top of the stack. */
INTERNAL void defer_open(lua_State *L);

/* Pushes the transaction's anchors, having made all that it will need after its commit, when it is
 * too late to run out of memory.
 *
 * One that ends in a wait on a condition variable anchors a table as its continuation's argument.
 * There `wait` is a userdata that starts with a place for the waiter. `continue` is called after
 * the deferred calls, with that table and their failure. */
INTERNAL void defer_prepare(lua_State *L, tram_tx *tx, const char *what);

/* As `finish`'s last step, after SCOPE_POST_COMMIT, with the body's results from `first` up. */
INTERNAL int defer_run_post_commit(struct call *call, int first);

#endif
