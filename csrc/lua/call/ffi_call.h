/* Runs a call that LuaJIT's compiled code makes through its FFI. Such a call cannot touch Lua's
 * stack, raise or wait, so it declines whatever needs that, and the ordinary function follows. */
#ifndef TRAM_LUA_CALL_FFI_CALL_H
#define TRAM_LUA_CALL_FFI_CALL_H

#include "call.h"

enum { FFI_DECLINED = NOT_READY };

/* An operation of the core that takes a number, or gives one, and whatever is in `extra`. It
 * declines before it writes. */
typedef int ffi_step(tram_tx *tx, void *object, double *number, void *extra);

/* The descriptor, unless the call needs what only the ordinary method can give: to be told from a
 * finalizer or another fiber, to find its owner, to let other tasks run, or to get back to the
 * interpreter, where hooks run. `L` is any thread of the state, and is only asked for two of its
 * settings. */
INLINE tram_tx *ffi_tx(lua_State *L, const struct state *state) {
  tram_tx *tx = tx_of_thread;
  if (unlikely(!tx || !state || tx_is_cancelled(tx))) return NULL;
  if (unlikely(fiber_may_differ(tx, state) || context_may_bar(state, tx))) return NULL;
  if (tx->depth) return tx_is_running(tx) && lua_gc(L, LUA_GCISRUNNING, 0) > 0 ? tx : NULL;
  bool needs_owner =
      (state->hooks.find_context && !state->slice.is_task) || tx->thread->acting.pinned;
  return needs_owner || state->slice.calls_left == 1 || lua_gethookmask(L) ? NULL : tx;
}

INLINE int ffi_step_once(tram_tx *tx, struct shared *object, ffi_step *step, double *number,
                         void *extra) {
  int result = object_subscribe(tx, object_of(object));
  return result ? result : step(tx, object, number, extra);
}

/* The ordinary method will read and wait for the same things, which must not be noted twice. */
INLINE bool ffi_run_in_body(tram_tx *tx, struct shared *object, ffi_step *step, double *number,
                            void *extra) {
  size_t reads = tx_read_mark(tx), gates = tx->wake_on.gates.count;
  if (likely(ffi_step_once(tx, object, step, number, extra) == 0)) return true;
  if (tx_is_running(tx)) {
    tx_forget_reads(tx, reads);
    tx->wake_on.gates.count = gates;
  }
  return false;
}

INLINE bool ffi_run_alone(tram_tx *tx, struct shared *object, ffi_step *step, double *number,
                          void *extra) {
  struct scope scope;
  double given = *number;
  int result = 0, status = scope_open(tx, &scope, SCOPE_LUA);
  while (status == SCOPE_RUN) {
    *number = given;
    result = ffi_step_once(tx, object, step, number, extra);
    status = scope_close(tx, &scope, result == 0);
  }
  return status == 0 && result == 0;
}

/* Returns the step's number, or NaN if it has done nothing. */
INLINE double ffi_run(lua_State *L, const struct handle *self, ffi_step *step, double number,
                      void *extra) {
  tram_tx *tx = ffi_tx(L, self->state);
  if (unlikely(!tx || !self->object)) return NAN;
  bool done = tx->depth ? ffi_run_in_body(tx, self->object, step, &number, extra)
                        : ffi_run_alone(tx, self->object, step, &number, extra);
  if (unlikely(!done)) return NAN;
  struct slice *slice = &self->state->slice;
  if (unlikely(slice->calls_left > 1)) slice->calls_left--;
  return number;
}

/* ---- Numbers. Those that need a box, NaN among them, are declined. ---- */

INLINE bool ffi_number_of(value_t value, double *number) {
  if (likely(value_is_small_integer(value)))
    *number = (double)value_integer(value);
  else if (!value_is_counted(value) && value_kind(value) == KIND_FLOAT)
    *number = value_float(value);
  else
    return false;
  return true;
}

INLINE bool ffi_is_unboxed(value_t value) {
  if (likely(!value_is_counted(value))) return value != VALUE_NO_MEMORY;
  value_release(value);
  return false;
}

INLINE bool ffi_value_of(double number, value_t *value) {
  *value = compat_is_whole(number) ? value_of_integer((int64_t)number) : value_of_float(number);
  return ffi_is_unboxed(*value);
}

#endif
