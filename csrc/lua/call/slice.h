/* Time slices. A task that keeps making Tram calls is paused at the end of one, so that its
 * siblings get a turn. So every C function that a program can call ends in one of these. */
#ifndef TRAM_LUA_CALL_SLICE_H
#define TRAM_LUA_CALL_SLICE_H

#include "../vm/state.h"

enum { SLICE_FIRST_CALLS = 4 }; /* before the first look at the clock: most slices have fewer */

INLINE struct slice slice_new(bool is_task) {
  return (struct slice){.calls_left = SLICE_FIRST_CALLS, .is_task = is_task};
}

/* Counts a call, and returns whether it is time for one of the next two. */
INLINE bool slice_counts_out(struct slice *slice) {
  return unlikely(slice->calls_left) && --slice->calls_left == 0;
}

/* As a C function's last step: pauses if the slice is over, and returns the top `count` values. */
INTERNAL int slice_pause(lua_State *L, int count, bool trampolined);

/* The same, for one that fails: see raise_status. */
INTERNAL int slice_pause_and_raise(lua_State *L, int status, bool trampolined);

/* A C function for a script's last step: slice_return of its arguments. */
INTERNAL int slice_return_arguments(lua_State *L);

/* Another: traceback_raise_noted, after a pause if one is due. */
INTERNAL int slice_raise_noted(lua_State *L);

/* As the last step of a C function that has no `struct call`. Only a task is paused there. */
INLINE int slice_return(lua_State *L, int count) {
  struct slice *slice = &state_of(L)->slice;
  return slice->is_task && slice_counts_out(slice) ? slice_pause(L, count, false) : count;
}

#endif
