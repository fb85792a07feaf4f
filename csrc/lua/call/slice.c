#include "slice.h"

#include "../../tx/autonomous.h"
#include "../vm/raise.h"
#include "../vm/script.h"
#include "../vm/traceback.h"

enum {
  SLICE_TIME = 1000000, /* nanoseconds */
  SLICE_MOST_CALLS = 64 /* between looks at the clock, while they come quickly */
};

static bool slice_is_over(lua_State *L, struct slice *slice) {
  slice->calls_left = 1;
  if ((tx_of_thread && tx_thread_is_in_transaction(tx_of_thread)) || compat_in_finalizer(L))
    return false;
  nanos_t now = clock_now();
  if (!slice->stride) slice->began = now;
  if (now - slice->began >= SLICE_TIME && lua_checkstack(L, 2 * LUA_MINSTACK)) {
    *slice = slice_new(slice->is_task);
    return true;
  }
  if (!slice->stride || now - slice->looked > SLICE_TIME / 8)
    slice->stride = 1;
  else if (slice->stride < SLICE_MOST_CALLS)
    slice->stride *= 2;
  slice->calls_left = slice->stride;
  slice->looked = now;
  return false;
}

COLD int slice_pause(lua_State *L, int count, bool trampolined) {
  struct state *state = state_of(L);
  if (!slice_is_over(L, &state->slice)) return count;
  return script_tail_call(L, state->hooks.scheduler, "pause", lua_gettop(L) - count + 1,
                          trampolined);
}

COLD int slice_pause_and_raise(lua_State *L, int status, bool trampolined) {
  struct state *state = state_of(L);
  if (!slice_is_over(L, &state->slice)) raise_status(L, status);
  raise_push_error(L, status);
  if (status == STATUS_RAISED)
    traceback_push(L, -1);
  else
    lua_pushnil(L);
  return script_tail_call(L, state->hooks.scheduler, "pause_and_raise", lua_gettop(L) - 1,
                          trampolined);
}

int slice_raise_noted(lua_State *L) {
  struct state *state = state_of(L);
  if (!slice_counts_out(&state->slice) || !slice_is_over(L, &state->slice))
    return traceback_raise_noted(L);
  return script_tail_call(L, state->hooks.scheduler, "pause_and_raise", 1, true);
}

int slice_return_arguments(lua_State *L) {
  struct slice *slice = &state_of(L)->slice;
  int count = lua_gettop(L);
  return slice->is_task && slice_counts_out(slice) ? slice_pause(L, count, true) : count;
}
