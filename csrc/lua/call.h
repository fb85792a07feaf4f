/* Runs a call on a shared object, such as q:put(v), wholly in C: as a transaction by itself, or as
 * part of the one that is open.
 *
 * Lua may raise wherever it allocates, and a scope must never be jumped over. So a call checks its
 * arguments and encodes its value first, and decodes its result under lua_pcall. That happens
 * before the commit, so an item that cannot be decoded stays where it was. */
#ifndef TRAM_LUA_CALL_H
#define TRAM_LUA_CALL_H

#include "../data/var.h"
#include "../sync/scope.h"
#include "handle.h"
#include "raise.h"
#include "traceback.h"
#include "transfer.h"

/* Lua code that is running in a scope. A finalizer interrupts it, unless it is itself in one. */
struct lua_guest {
  struct guest guest;
  lua_State *L;
  bool in_finalizer;
};

INTERNAL bool call_is_interrupting(const struct guest *guest);

/* The descriptor for a call from Lua. */
INLINE tram_tx *call_tx(lua_State *L) {
  tram_tx *tx = tx_current();
  if (likely(tx) && tx->depth && unlikely(compat_in_finalizer(L))) {
    if (!tx->guest) tx = tx_aside(tx); /* the body is C's, and has called Lua */
    tx = tx_past_interrupted(tx);
  }
  if (unlikely(!tx)) raise_status(L, TRAM_ENOMEM);
  return tx;
}

struct call {
  lua_State *L;
  tram_tx *tx;
  /* Looked at afresh in each attempt: a handle that was brought back from the dead can be
   * finalized at any allocation. Once an attempt has begun, the object outlives it. */
  const struct handle *self;
  double seconds;
  uintptr_t site;
  value_t given;  /* owned; a step that returns 0 has stored it */
  value_t got;    /* borrowed; set by the step if the call has CALL_GETS */
  int64_t number; /* for the step's own use */
};

enum call_traits {
  CALL_GETS = 1,      /* on success, `got` is pushed */
  CALL_GETS_LIST = 2, /* or its elements are */
  CALL_CONSUMES = 4   /* if that fails, the step has writes to undo */
};

/* An operation of the core on `object` (see sync/timeout.h for its results). It must not raise. */
typedef int call_step(struct call *call, void *object);

/* Starts a method call: argument 1 must be a handle of `type`. */
INLINE struct call call_on(lua_State *L, const struct shared_type *type) {
  return (struct call){
      .L = L, .self = handle_check(L, 1, type), .tx = call_tx(L), .seconds = TRAM_FOREVER};
}

/* The timeout in argument `index`, which must be there. */
INTERNAL double call_check_seconds(lua_State *L, int index);

/* Where the Lua code that made this call is, if that matters to a timeout. */
INTERNAL uintptr_t call_site(lua_State *L, const tram_tx *tx, double seconds);

INLINE void call_read_timeout(struct call *call, int index) {
  if (likely(lua_isnoneornil(call->L, index))) return;
  call->seconds = call_check_seconds(call->L, index);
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

/* lua_pcall, for Lua code that runs in a scope. Returns whether it succeeded. */
INLINE bool call_protected(lua_State *L, tram_tx *tx, int arguments, int handler) {
  struct lua_guest guest = {{call_is_interrupting}, L, compat_in_finalizer(L)};
  const struct guest *enclosing = tx->guest;
  void *landing = tx->landing;
  tx->guest = &guest.guest;
  tx->landing = NULL;
  int status = lua_pcall(L, arguments, LUA_MULTRET, handler);
  tx->guest = enclosing;
  tx->landing = landing;
  return status == LUA_OK;
}

/* lua_pcall with one result, for code whose Tram calls are no part of any open transaction. */
INTERNAL int call_outside_transaction(lua_State *L, int arguments);

/* scope_close after Lua code that failed, with its error on top of the stack. Raises that error,
 * unless the attempt had stopped, which the error may only be a sign of. */
INTERNAL int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope);

INTERNAL bool call_push_protected(lua_State *L, tram_tx *tx, value_t value, bool list);

INLINE int call_step_once(struct call *call, call_step *step) {
  struct timeout timeout = timeout_visit(call->tx, call->seconds, call->site);
  if (unlikely(call->self && !call->self->object)) return STATUS_FINALIZED;
  return timeout_or_block(call->tx, &timeout, step(call, call->self ? call->self->object : NULL));
}

/* After a step inside a transaction that goes on: `given` is the attempt's now, or nobody's. */
INLINE int call_hand_over(struct call *call, int result) {
  value_t given = call->given;
  if (result != 0) return result;
  call->given = VALUE_NIL;
  return tx_adopt_value(call->tx, given) ? 0 : TRAM_EUNWIND;
}

INLINE int call_in_own_scope(struct call *call, call_step *step, unsigned traits) {
  lua_State *L = call->L;
  int top = traits ? lua_gettop(L) : 0;
  struct scope scope;
  int result = 0, status = scope_open(call->tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN) {
    result = call_step_once(call, step);
    if (!traits || result != 0 ||
        (!(traits & CALL_GETS_LIST) && transfer_push_simple(L, call->got)) ||
        call_push_protected(L, call->tx, call->got, traits & CALL_GETS_LIST))
      status = scope_close(call->tx, &scope, result == 0);
    else
      status = call_close_failed(L, call->tx, &scope);
    if (traits && status) lua_settop(L, top);
  }
  return status ? status : result;
}

/* Returns 0, TRAM_ETIMEOUT or TRAM_ECLOSED, and raises for anything else. A call either gives a
 * value or gets one. */
INLINE int call_run(struct call *call, call_step *step, unsigned traits) {
  int result;
  size_t weight = value_weight(call->given);
  if (call->tx->depth && !(traits & (CALL_CONSUMES | CALL_GETS_LIST))) {
    result = likely(tx_is_running(call->tx)) ? call_step_once(call, step) : TRAM_EUNWIND;
    result = call_hand_over(call, result);
    if (traits && result == 0 && !transfer_push_simple(call->L, call->got))
      transfer_push(call->L, call->got);
  } else {
    result = call_in_own_scope(call, step, traits);
  }
  if (likely(result == 0)) {
    if (weight && call->self->object) {
      shared_reweigh(call->self->object, weight);
      handle_charge(call->L, weight);
    }
    return 0;
  }
  value_release(call->given);
  if (result != TRAM_ETIMEOUT && result != TRAM_ECLOSED) raise_status(call->L, result);
  return result;
}

/* Pushes nil and "timeout" or "closed", and returns 2. */
INTERNAL int call_push_refusal(lua_State *L, int result);

#endif
