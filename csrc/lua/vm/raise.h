/* Turns the core's statuses into Lua errors. Call these with no lock held and nothing owned. */
#ifndef TRAM_LUA_VM_RAISE_H
#define TRAM_LUA_VM_RAISE_H

#include "compat.h"

/* The binding's own statuses, beside those of tram.h. */
enum {
  STATUS_RAISED = -100,    /* Lua code failed, and its error is on top of the stack */
  STATUS_PARKED = -104,    /* see tasks/park.h */
  STATUS_SUSPENDED = -120, /* see fiber.h */
  STATUS_BARRED = -121,    /* see call/holder.h */
  STATUS_FINALIZED = -101,
  STATUS_NOT_A_NUMBER = -102,
  STATUS_NOT_COMPARABLE = -103
};

/* TRAM_EUNWIND raises a message like any other: the attempt's state is what counts, so nothing
 * depends on that error getting through. TRAM_ECANCELLED raises tram.cancelled. */
INTERNAL NORETURN void raise_status(lua_State *L, int status);

/* Pushes what that would raise, unless it is on the stack already. */
INTERNAL void raise_push_error(lua_State *L, int status);

/* Whether the error on top of the stack says so. */
INTERNAL bool raise_is_out_of_memory(lua_State *L);

/* Makes the value on top of the stack tram.cancelled. */
INTERNAL void raise_set_cancelled(lua_State *L);
INTERNAL void raise_push_cancelled(lua_State *L);

#endif
