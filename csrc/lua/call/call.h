/* Runs a call on a shared object, such as q:put(v), wholly in C: as a transaction by itself, or as
 * part of the one that is open.
 *
 * Lua may raise wherever it allocates, and a scope must never be jumped over. So a call checks its
 * arguments and encodes its value first, and decodes its result under lua_pcall. That happens
 * before the commit, so an item that cannot be decoded stays where it was. */
#ifndef TRAM_LUA_CALL_CALL_H
#define TRAM_LUA_CALL_CALL_H

#include "../../data/promise.h"
#include "../../sync/scope.h"
#include "../transfer/decode.h"
#include "../transfer/encode.h"
#include "../transfer/gc_pacing.h"
#include "../transfer/handle.h"
#include "../vm/arguments.h"
#include "../vm/context.h"
#include "../vm/traceback.h"
#include "slice.h"
#include "wait.h"

enum { SCOPE_LUA = SCOPE_OBJECTS_ONLY | SCOPE_OWN_WAIT };

INTERNAL bool call_is_interrupting(const struct foreign_frame *foreign);

/* A call has two parts. The first reads its arguments into one of these, and runs once. */
struct call {
  lua_State *L;
  struct state *state;
  tram_tx *tx;
  /* The second runs the transaction and returns as a C function does. It may find nothing on the
   * stack but what the first left there. */
  int (*finish)(struct call *call);
  /* Looked at afresh in each attempt: a handle that was brought back from the dead can be
   * finalized at any allocation. Once an attempt has begun, the object outlives it. */
  const struct handle *self;
  double seconds;
  uintptr_t site;
  value_t given;           /* owned */
  value_t got;             /* borrowed; set by the step if the call has CALL_GETS */
  int64_t number;          /* for the call's own use */
  bool trampolined;        /* see vm/script.h */
  bool has_waited_briefly; /* see tasks/brief_wait.h */
  bool ignores_ctrl_c;     /* what looked like that was not */
};

enum call_traits {
  CALL_GIVES = 1,    /* a step that returns 0 has stored `given` */
  CALL_GETS = 2,     /* on success, `got` is pushed */
  CALL_GETS_ANY = 4, /* or, if `number` has PROMISE_HAS_LIST, its elements are */
  CALL_UNDOES = 8    /* if `got` cannot be pushed, the step has writes to undo */
};

/* An operation of the core on `object` (see sync/timeout.h for its results). It must not raise. */
typedef int call_step(struct call *call, void *object);

/* Sets up what calls need in this state. */
INTERNAL void call_open(lua_State *L);

INLINE struct call call_new(lua_State *L) {
  struct state *state = state_of(L);
  return (struct call){
      .L = L, .state = state, .tx = context_tx_in(L, state), .seconds = TRAM_FOREVER};
}

/* Starts a method call: argument 1 must be a handle of `type`. */
INLINE struct call call_on(lua_State *L, const struct shared_type *type) {
  const struct handle *self = handle_check(L, 1, type);
  struct state *state = likely(self->state) ? self->state : state_of(L);
  return (struct call){
      .L = L, .state = state, .tx = context_tx_in(L, state), .self = self, .seconds = TRAM_FOREVER};
}

INLINE int call_finish(struct call *call, int (*finish)(struct call *)) {
  call->finish = finish;
  return finish(call);
}

/* Where the Lua code that made this call is, if that matters to a timeout. */
INTERNAL uintptr_t call_site(lua_State *L, const tram_tx *tx, double seconds);

INLINE void call_read_timeout(struct call *call, int index) {
  if (likely(lua_isnoneornil(call->L, index))) return;
  call->seconds = check_seconds(call->L, index);
  call->site = call_site(call->L, call->tx, call->seconds);
}

/* Encodes the method's argument at `index`. Do it last: call_run must follow. */
INLINE void call_give(struct call *call, int index) {
  if (lua_isinteger(call->L, index)) {
    call->given = value_of_integer(lua_tointeger(call->L, index));
    if (unlikely(call->given == VALUE_NO_MEMORY)) raise_status(call->L, TRAM_ENOMEM);
  } else if (!lua_isnone(call->L, index)) {
    call->given = transfer_encode(call->L, index, "argument", index - 1);
  }
}

/* Lua code in a scope runs between these two. The first returns what the second needs. */
INLINE void *call_enter_frame(lua_State *L, tram_tx *tx, struct lua_frame *frame) {
  *frame = (struct lua_frame){
      {call_is_interrupting, STACK_HERE()}, tx->foreign, L, NULL, compat_in_finalizer(L)};
  void *checkpoint = tx->checkpoint;
  tx->foreign = &frame->foreign;
  tx->checkpoint = NULL;
  return checkpoint;
}

INLINE void call_leave_frame(lua_State *L, tram_tx *tx, const struct lua_frame *frame,
                             void *checkpoint) {
  fiber_return(L);
  if (unlikely(!tx_is_running(tx)) && !frame->enclosing) fiber_conclude(tx);
  tx->foreign = frame->enclosing;
  tx->checkpoint = checkpoint;
}

/* lua_pcall, for Lua code that runs in a scope. Returns whether it succeeded. */
INLINE bool call_protected(lua_State *L, tram_tx *tx, int arguments, int handler) {
  struct lua_frame frame;
  void *checkpoint = call_enter_frame(L, tx, &frame);
  int status = lua_pcall(L, arguments, LUA_MULTRET, handler);
  call_leave_frame(L, tx, &frame, checkpoint);
  return status == LUA_OK;
}

/* scope_close after Lua code that failed, with its error on top of the stack. That is
 * STATUS_RAISED, unless the attempt had stopped, which the error may only be a sign of. */
INTERNAL int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope);

INTERNAL bool call_push_protected(struct call *call, bool list);

INLINE int call_step_once(struct call *call, call_step *step) {
  struct timeout timeout = timeout_visit(call->tx, call->seconds, call->site);
  int result = 0;
  if (call->self)
    result = likely(call->self->object) ? object_subscribe(call->tx, object_of(call->self->object))
                                        : STATUS_FINALIZED;
  if (likely(result == 0)) result = step(call, call->self ? call->self->object : NULL);
  return timeout_or_block(call->tx, &timeout, result);
}

/* After a step inside a transaction that goes on: `given` is the attempt's now. */
INLINE int call_hand_over(struct call *call) {
  value_t given = call->given;
  call->given = VALUE_NIL;
  return tx_adopt_value(call->tx, given) ? 0 : TRAM_EUNWIND;
}

INLINE int call_in_own_scope(struct call *call, call_step *step, unsigned traits) {
  lua_State *L = call->L;
  bool gets = traits & (CALL_GETS | CALL_GETS_ANY);
  int top = gets ? lua_gettop(L) : 0;
  struct scope scope;
  int result = 0, status = scope_open(call->tx, &scope, SCOPE_LUA);
  while (status == SCOPE_RUN) {
    result = call_step_once(call, step);
    bool list = (traits & CALL_GETS_ANY) && (call->number & PROMISE_HAS_LIST);
    if (!gets || result != 0 || (!list && transfer_push_simple(L, call->got)) ||
        call_push_protected(call, list))
      status = scope_close(call->tx, &scope, result == 0);
    else
      status = call_close_failed(L, call->tx, &scope);
    if (likely(status == 0)) return result;
    if (gets && status != STATUS_RAISED) lua_settop(L, top);
    if (status == SCOPE_BLOCKED) status = wait_for_call(call);
  }
  return status;
}

/* After the call's object has been given values of that weight. Finalizers may run. */
INLINE void call_note_growth(struct call *call, size_t weight) {
  if (weight && call->self->object) {
    shared_reweigh(call->self->object, weight);
    growth_add(call->tx, weight);
  }
  if (unlikely(growth_is_due(call->tx))) gc_pace(call->L, call->state);
}

/* Returns 0, or else a result for call_refuse. */
INLINE int call_run(struct call *call, call_step *step, unsigned traits) {
  int result;
  size_t weight = traits & CALL_GIVES ? value_weight(call->given) : 0;
  if (call->tx->depth && !(traits & (CALL_UNDOES | CALL_GETS_ANY))) {
    result = likely(tx_is_running(call->tx)) ? call_step_once(call, step) : TRAM_EUNWIND;
    if ((traits & CALL_GIVES) && result == 0) result = call_hand_over(call);
    if ((traits & CALL_GETS) && result == 0 && !transfer_push_simple(call->L, call->got))
      transfer_push(call->L, call->got);
  } else {
    result = call_in_own_scope(call, step, traits);
  }
  if ((traits & CALL_GIVES) && result == 0) call_note_growth(call, weight);
  return result;
}

/* As `finish`'s last step: returns nil and a reason, raises, or goes to the scheduler. */
INTERNAL int call_refuse(struct call *call, int result);

/* As `finish`'s last step: returns the `count` values on top of the stack. */
INLINE int call_return(struct call *call, int count) {
  if (slice_counts_out(&call->state->slice)) return slice_pause(call->L, count, call->trampolined);
  return count;
}

INLINE int call_return_true(struct call *call) {
  lua_pushboolean(call->L, true);
  return call_return(call, 1);
}

/* call_run, out of line, for the second part of a call that returns true or else nothing. */
INTERNAL int call_run_simply(struct call *call, call_step *step, bool returns_true);

/* The same, for one that returns the `number` that its step sets. */
INTERNAL int call_run_for_number(struct call *call, call_step *step);

#endif
