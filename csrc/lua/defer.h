/* What follows the commit of a Lua transaction. */
#ifndef TRAM_LUA_DEFER_H
#define TRAM_LUA_DEFER_H

#include "call.h"

/* Pushes the transaction's anchors, having made all that its sequel will need: after the commit, it
 * is too late to run out of memory. */
INTERNAL void defer_prepare_sequel(lua_State *L, tram_tx *tx, const char *what);

/* As `finish`'s last step, after SCOPE_SEQUEL, with the body's results from `first` up. */
INTERNAL int defer_run_sequel(struct call *call, int first);

#endif
