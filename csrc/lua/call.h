/* Runs a call on a shared object, such as q:put(v), wholly in C: as a transaction by itself, or as
 * part of the one that is open.
 *
 * Lua may raise wherever it allocates, and a scope must never be jumped over. So a call checks its
 * arguments and encodes its value first, and decodes its result under lua_pcall. That happens
 * before the commit, so an item that cannot be decoded stays where it was. */
#ifndef TRAM_LUA_CALL_H
#define TRAM_LUA_CALL_H

#include "../data/promise.h"
#include "../sync/scope.h"
#include "handle.h"
#include "raise.h"
#include "traceback.h"
#include "transfer.h"

enum { SCOPE_LUA = SCOPE_OBJECTS_ONLY | SCOPE_OWN_WAIT };

/* Lua code that is running in a scope. A finalizer interrupts it, unless it is itself in one. */
struct lua_guest {
  struct guest guest;
  const struct guest *enclosing;
  lua_State *L;
  bool in_finalizer;
};

INTERNAL bool call_is_interrupting(const struct guest *guest);
INTERNAL tram_tx *call_tx_in_finalizer(tram_tx *tx);

/* In task.c. Sets the owner that is running. `to_hold` says that it is about to lock something. */
INTERNAL void call_find_owner(lua_State *L, tram_tx *tx, bool to_hold);

INLINE void call_will_hold(lua_State *L, tram_tx *tx) {
  if (unlikely(tx->home->has_guest_loop)) call_find_owner(L, tx, true);
}

/* The descriptor for a call from Lua. */
INLINE tram_tx *call_tx(lua_State *L) {
  tram_tx *tx = tx_current();
  if (likely(tx) && tx->depth && unlikely(compat_in_finalizer(L))) tx = call_tx_in_finalizer(tx);
  if (unlikely(!tx)) raise_status(L, TRAM_ENOMEM);
  if (unlikely(tx->has_guest_loop)) call_find_owner(L, tx, false);
  return tx;
}

/* The same, for a call that has to be in a body whose attempt is running. */
INTERNAL tram_tx *call_body_tx(lua_State *L, const char *name);

/* A call has two parts. The first reads its arguments into one of these, and runs once. */
struct call {
  lua_State *L;
  tram_tx *tx;
  /* The second runs the transaction and returns as a C function does. It may find nothing on the
   * stack but what the first left there. */
  int (*finish)(struct call *call);
  /* Looked at afresh in each attempt: a handle that was brought back from the dead can be
   * finalized at any allocation. Once an attempt has begun, the object outlives it. */
  const struct handle *self;
  double seconds;
  uintptr_t site;
  value_t given;       /* owned */
  value_t got;         /* borrowed; set by the step if the call has CALL_GETS */
  int64_t number;      /* for the call's own use */
  bool trampolined;    /* see runtime.h */
  bool ignores_ctrl_c; /* what looked like that was not */
};

enum call_traits {
  CALL_GIVES = 1,    /* a step that returns 0 has stored `given` */
  CALL_GETS = 2,     /* on success, `got` is pushed */
  CALL_GETS_ANY = 4, /* or, if `number` has PROMISE_HAS_LIST, its elements are */
  CALL_UNDOES = 8    /* if `got` cannot be pushed, the step has writes to undo */
};

/* An operation of the core on `object` (see sync/timeout.h for its results). It must not raise. */
typedef int call_step(struct call *call, void *object);

INLINE struct call call_new(lua_State *L) {
  return (struct call){.L = L, .tx = call_tx(L), .seconds = TRAM_FOREVER};
}

/* Starts a method call: argument 1 must be a handle of `type`. */
INLINE struct call call_on(lua_State *L, const struct shared_type *type) {
  const struct handle *self = handle_check(L, 1, type);
  return (struct call){.L = L, .tx = call_tx(L), .self = self, .seconds = TRAM_FOREVER};
}

INLINE int call_finish(struct call *call, int (*finish)(struct call *)) {
  call->finish = finish;
  return finish(call);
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
  struct lua_guest guest = {{call_is_interrupting}, tx->guest, L, compat_in_finalizer(L)};
  void *landing = tx->landing;
  tx->guest = &guest.guest;
  tx->landing = NULL;
  int status = lua_pcall(L, arguments, LUA_MULTRET, handler);
  tx->guest = guest.enclosing;
  tx->landing = landing;
  return status == LUA_OK;
}

/* lua_pcall with one result, for code whose Tram calls are no part of any open transaction. */
INTERNAL int call_outside_transaction(lua_State *L, int arguments);

/* scope_close after Lua code that failed, with its error on top of the stack. That is
 * STATUS_RAISED, unless the attempt had stopped, which the error may only be a sign of. */
INTERNAL int call_close_failed(lua_State *L, tram_tx *tx, struct scope *scope);

/* In wait.c. After SCOPE_BLOCKED, with the stack as `finish` found it: the scope's next status. */
INTERNAL int call_wait(struct call *call);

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
    if (status == SCOPE_BLOCKED) status = call_wait(call);
  }
  return status;
}

enum { UNSEEN_WORTH_CHARGING = 32 * 1024 };

/* Tells Lua's collector of what the thread has put in objects. */
INTERNAL void call_charge(struct call *call);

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
  if (weight && result == 0 && call->self->object) {
    shared_reweigh(call->self->object, weight);
    call->tx->unseen += weight;
  }
  if ((traits & CALL_GIVES) && result == 0 && unlikely(call->tx->unseen >= UNSEEN_WORTH_CHARGING))
    call_charge(call);
  return result;
}

/* As `finish`'s last step: returns nil and a reason, raises, or goes to the scheduler. */
INTERNAL int call_refuse(struct call *call, int result);

/* In task.c. Lets the other tasks run first, if this one has had its time. */
INTERNAL int call_pause(struct call *call, int count);

/* As `finish`'s last step: returns the `count` values on top of the stack. */
INLINE int call_return(struct call *call, int count) {
  struct slice *slice = &call->tx->slice;
  return unlikely(slice->fuel) && --slice->fuel == 0 ? call_pause(call, count) : count;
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
