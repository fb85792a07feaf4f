/* tram.atomic, or_else, within, retry and sleep: the calls that run Lua functions as bodies.
 *
 * A body runs under lua_pcall with no continuation, so it cannot yield past its scope, and scopes
 * always close in order. Whether an attempt commits depends on its state, never on which error
 * came out of it, so a body that swallows or replaces one changes nothing. */
#include "binding.h"
#include "call.h"

void check_callable(lua_State *L, int index) {
  if (likely(lua_type(L, index) == LUA_TFUNCTION)) return;
  if (lua_isnone(L, index) || !luaL_getmetafield(L, index, "__call"))
    luaL_checktype(L, index, LUA_TFUNCTION);
  lua_pop(L, 1);
}

/* Pushes the message handler above the arguments, makes room to copy them, and returns the top. */
INLINE int atomic_prepare_stack(lua_State *L) {
  lua_pushcfunction(L, traceback_note);
  int top = lua_gettop(L);
  if (unlikely(top > LUA_MINSTACK / 2))
    luaL_checkstack(L, top + LUA_MINSTACK, "too many arguments");
  return top;
}

/* Calls a copy of the function at `first` and of the arguments between it and the handler. */
INLINE bool atomic_call_body(lua_State *L, tram_tx *tx, int first, int top) {
  for (int i = first; i < top; i++) lua_pushvalue(L, i);
  return call_protected(L, tx, top - first - 1, top);
}

/* Closes the scope after a body. If there is to be another attempt, cuts the stack back to `top`.
 */
INLINE int atomic_close(lua_State *L, tram_tx *tx, struct scope *scope, bool succeeded, int top) {
  int status = likely(succeeded) ? scope_close(tx, scope, true) : call_close_failed(L, tx, scope);
  if (unlikely(status)) lua_settop(L, top);
  return status;
}

static int atomic_run(lua_State *L) {
  check_callable(L, 1);
  int top = atomic_prepare_stack(L);
  tram_tx *tx = call_tx(L);
  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN)
    status = atomic_close(L, tx, &scope, atomic_call_body(L, tx, 1, top), top);
  if (unlikely(status)) raise_status(L, status);
  return lua_gettop(L) - top;
}

int atomic_call(lua_State *L, lua_CFunction body) {
  lua_pushcfunction(L, body);
  lua_insert(L, 1);
  return atomic_run(L);
}

static bool atomic_was_cancelled(lua_State *L, bool succeeded) {
  return !succeeded && raise_is_cancelled(L, -1);
}

static int atomic_or_else(lua_State *L) {
  for (int i = 1; i == 1 || i <= lua_gettop(L); i++) check_callable(L, i);
  int top = atomic_prepare_stack(L);
  tram_tx *tx = call_tx(L);
  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN) {
    bool succeeded;
    int branch = 0;
    do {
      lua_settop(L, top);
      lua_pushvalue(L, ++branch);
      succeeded = call_protected(L, tx, 0, top);
    } while (branch + 1 < top && !atomic_was_cancelled(L, succeeded) &&
             scope_try_another(tx, &scope));
    status = atomic_close(L, tx, &scope, succeeded, top);
  }
  if (status) raise_status(L, status);
  return lua_gettop(L) - top;
}

static int atomic_within(lua_State *L) {
  double seconds = lua_isnil(L, 1) ? TRAM_FOREVER : call_check_seconds(L, 1);
  check_callable(L, 2);
  int top = atomic_prepare_stack(L);
  tram_tx *tx = call_tx(L);
  uintptr_t site = call_site(L, tx, seconds);
  nanos_t start = clock_now();
  struct scope scope;
  int status = scope_open(tx, &scope, SCOPE_OBJECTS_ONLY);
  while (status == SCOPE_RUN) {
    struct timeout timeout = timeout_visit(tx, seconds, site);
    timeout.start = start;
    lua_pushboolean(L, true);
    bool succeeded = atomic_call_body(L, tx, 2, top);
    if (!atomic_was_cancelled(L, succeeded) && scope_timed_out(tx, &scope, &timeout)) {
      lua_settop(L, top);
      status = scope_close(tx, &scope, false);
      if (!status) return call_push_refusal(L, TRAM_ETIMEOUT);
    } else {
      status = atomic_close(L, tx, &scope, succeeded, top);
    }
  }
  if (status) raise_status(L, status);
  return lua_gettop(L) - top;
}

static int atomic_retry(lua_State *L) {
  tram_tx *tx = call_tx(L);
  if (!tx->depth) return luaL_error(L, "tram.retry called outside a transaction");
  tx_block(tx);
  raise_status(L, TRAM_EUNWIND);
}

static int atomic_sleep_step(struct call *call, void *none) {
  (void)none;
  return timeout_never_ready(call->tx, &call->seconds);
}

static int atomic_sleep(lua_State *L) {
  luaL_checkany(L, 1);
  struct call call = {.L = L, .tx = call_tx(L), .seconds = TRAM_FOREVER};
  call_read_timeout(&call, 1);
  call_run(&call, atomic_sleep_step, 0);
  return 0;
}

void atomic_open(lua_State *L) {
  static const luaL_Reg functions[] = {{"atomic", atomic_run},    {"or_else", atomic_or_else},
                                       {"within", atomic_within}, {"retry", atomic_retry},
                                       {"sleep", atomic_sleep},   {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
