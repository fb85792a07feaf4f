/* How a blocked call from Lua waits: by putting the thread to sleep, or through the scheduler. */
#ifndef TRAM_LUA_CALL_WAIT_H
#define TRAM_LUA_CALL_WAIT_H

#include "../../sync/sleep.h"
#include "../vm/compat.h"

struct call;

/* Sets up what waiting needs in this state. */
INTERNAL void wait_open(lua_State *L);

/* After SCOPE_BLOCKED, with the stack as `finish` found it: the scope's next status. */
INTERNAL int wait_for_call(struct call *call);

/* A deadlock gives STATUS_RAISED. Predicates are those of the transaction whose anchors are in the
 * registry. Lanes hear of neither Ctrl-C nor a deadlock. */
struct lua_wait {
  struct wait_hooks hooks;
  lua_State *L;
  /* A predicate has, and so its test is begun again. That ends the wait, as a failure does. */
  bool has_switched_fibers;
};

INTERNAL struct lua_wait wait_hooks_for(lua_State *L, const tram_tx *tx, bool heeds_ctrl_c);

/* Says who is about to sleep in `L`, and where. It neither allocates nor raises. */
INTERNAL void wait_describe(lua_State *L, struct wait_record *record);

/* Whether a predicate that has just been called holds; its results were above `top`. One that fails
 * counts as holding, which ends the matter, and leaves its error on the stack. */
INTERNAL bool wait_verdict(lua_State *L, tram_tx *tx, bool succeeded, int top, bool *raised);

#endif
