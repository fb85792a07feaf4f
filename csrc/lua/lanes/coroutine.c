#include "coroutine.h"

#include "../call/call.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "cancel.h"
#include "late_pause.h"

/* The second is also the registry's key for the messages. */
INTERNAL_DEFINE char coroutine_blocked, coroutine_refused, coroutine_reserved;

bool coroutine_is_active(lua_State *co) {
  lua_Debug frame;
  return lua_status(co) == LUA_OK && lua_getstack(co, 0, &frame);
}

bool coroutine_can_resume(lua_State *co) {
  return lua_status(co) == LUA_YIELD ||
         (lua_status(co) == LUA_OK && !coroutine_is_active(co) && lua_gettop(co) > 0);
}

static int coroutine_refuse(lua_State *L, int key) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &coroutine_refused);
  lua_rawgeti(L, -1, key);
  lua_remove(L, -2);
  return -1;
}

/* Made beforehand, since making a string may raise. */
enum { SAY_DEAD = 1, SAY_NOT_SUSPENDED, SAY_BLOCKED, SAY_TOO_MANY };

int coroutine_switch(lua_State *L, struct state *state, tram_tx *tx, lua_State *co, int *count) {
  struct resumption_chain enclosing = state->resumed;
  state->resumed =
      (struct resumption_chain){co, enclosing.co == L ? enclosing.root : L, STACK_HERE()};
  lua_State *aimed = cancel_aim(co);
  cancel_check(co, tx);
  int status = compat_resume(co, L, *count, count);
  fiber_return(L);
  state->resumed = enclosing;
  cancel_aim(aimed);
  if (aimed && aimed != L) cancel_check(aimed, tx); /* L was resumed unseen, and may yield to it */
  return status;
}

/* Resumes `co` with the `count` values on top of the stack, which it pops. Pushes what that yields
 * or returns, and returns how many; or pushes its error, and returns -1. It never raises. */
static int coroutine_enter(lua_State *L, struct state *state, tram_tx *tx, lua_State *co,
                           int count) {
  if (!coroutine_can_resume(co) || !lua_checkstack(co, count)) {
    lua_pop(L, count);
    return coroutine_refuse(L, coroutine_can_resume(co)  ? SAY_TOO_MANY
                               : coroutine_is_active(co) ? SAY_NOT_SUSPENDED
                                                         : SAY_DEAD);
  }
  lua_xmove(L, co, count);
  int status = coroutine_switch(L, state, tx, co, &count);
  if (status != LUA_OK && status != LUA_YIELD) {
    lua_xmove(co, L, 1);
    return -1;
  }
  if (!lua_checkstack(L, count + 4)) {
    lua_pop(co, count);
    return coroutine_refuse(L, SAY_TOO_MANY);
  }
  lua_xmove(co, L, count);
  return count;
}

/* The coroutine is at index 1, and its arguments follow. */
static int coroutine_go_on(lua_State *L, bool is_wrapped, bool trampolined) {
  lua_State *co = lua_tothread(L, 1);
  struct state *state = state_of(L);
  tram_tx *tx = tx_current();
  if (!tx) raise_status(L, TRAM_ENOMEM);
  if (unlikely(fiber_may_differ(tx, state))) tx = fiber_follow(L, state);
  bool is_paused = late_pause_holds(co);
  if (is_paused) lua_settop(L, 1);
  int count = (is_paused ? !trampolined : lua_status(co) == LUA_YIELD && coroutine_is_reserved(co))
                  ? coroutine_refuse(L, SAY_BLOCKED)
                  : coroutine_enter(L, state, tx, co, lua_gettop(L) - 1);
  cancel_check(L, tx);
  if (count == 0 && late_pause_holds(co)) {
    lua_pushlightuserdata(L, &coroutine_blocked);
    count = 1;
  }
  const void *first = count > 0 && lua_islightuserdata(L, 2) ? lua_touserdata(L, 2) : NULL;
  if (first == &coroutine_blocked) {
    lua_pushboolean(L, is_wrapped);
    lua_replace(L, 2);
    return script_tail_call(L, state->hooks.scheduler, "relay", 1, trampolined);
  }
  if (first == &coroutine_refused) count = coroutine_refuse(L, SAY_BLOCKED);
  if (!is_wrapped) {
    lua_pushboolean(L, count >= 0);
    count = count < 0 ? 1 : count;
    lua_insert(L, -(count + 1));
    return count + 1;
  }
  if (count >= 0) return count;
  int status = lua_status(co);
  if (status != LUA_OK && status != LUA_YIELD) status = compat_close_failed_thread(L, co);
  if (status != LUA_ERRMEM && !trampolined && lua_type(L, -1) == LUA_TSTRING) {
    luaL_where(L, 1);
    lua_insert(L, -2);
    lua_concat(L, 2);
  }
  return lua_error(L);
}

static int coroutine_resume(lua_State *L) {
  if (COMPAT_LUAJIT) coroutine_install(L); /* it may have crossed in place of the original */
  if (!lua_isthread(L, 1))
    luaL_argerror(L, 1,
                  lua_pushfstring(L, "coroutine expected, got %s",
                                  lua_isnone(L, 1) ? "no value" : luaL_typename(L, 1)));
  return coroutine_go_on(L, false, false);
}

static int coroutine_wrapped(lua_State *L) {
  lua_pushvalue(L, lua_upvalueindex(1));
  lua_insert(L, 1);
  return coroutine_go_on(L, true, false);
}

static int coroutine_wrap(lua_State *L) {
  if (COMPAT_LUAJIT) coroutine_install(L);
  luaL_checktype(L, 1, LUA_TFUNCTION);
  lua_State *co = lua_newthread(L);
  lua_pushvalue(L, 1);
  lua_xmove(L, co, 1);
  lua_pushcclosure(L, coroutine_wrapped, 1);
  wrap_closure(L);
  return 1;
}

/* Its arguments are whether it is wrapped, the coroutine, and what to resume that with. */
static int coroutine_continue(lua_State *L) {
  bool is_wrapped = lua_toboolean(L, 1);
  lua_remove(L, 1);
  return coroutine_go_on(L, is_wrapped, true);
}

/* As coroutine.resume, for one that never yields. */
static int coroutine_call(lua_State *L) {
  tram_tx *tx = context_tx(L);
  int count = coroutine_enter(L, state_of(L), tx, lua_tothread(L, 1), lua_gettop(L) - 1);
  cancel_check(L, tx);
  lua_pushboolean(L, count >= 0);
  lua_replace(L, 1);
  return lua_gettop(L);
}

static int coroutine_is_relayed(lua_State *L) {
  lua_pushboolean(L, L == state_of(L)->resumed.co);
  return 1;
}

static int coroutine_root(lua_State *L) {
  struct resumption_chain chain = state_of(L)->resumed;
  lua_State *root = L == chain.co && lua_checkstack(chain.root, 1) ? chain.root : L;
  lua_pushthread(root);
  lua_xmove(root, L, 1);
  return 1;
}

/* Lua's own may be in upvalues by now. Listed as a handle's methods are, they still cross to lanes.
 */
static void coroutine_keep_originals(lua_State *L, int library, const luaL_Reg *functions) {
  lua_createtable(L, SAY_TOO_MANY, 2);
  lua_pushliteral(L, "tram.coroutine");
  lua_setfield(L, -2, "__name");
  lua_newtable(L);
  for (; functions->name; functions++) {
    lua_getfield(L, library, functions->name);
    if (lua_iscfunction(L, -1)) {
      wrap_note_equivalent(L, functions->func);
      wrap_push(L, functions->func, functions->name);
      lua_setfield(L, library, functions->name);
    }
    lua_setfield(L, -2, functions->name);
  }
  lua_setfield(L, -2, "__index");
  handle_add_kind(L);
}

void coroutine_install(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"resume", coroutine_resume}, {"wrap", coroutine_wrap}, {NULL, NULL}};
  static const char *const messages[] = {
      "cannot resume dead coroutine", "cannot resume non-suspended coroutine",
      "cannot resume a coroutine that is blocked in Tram", "too many values to resume"};
  int top = lua_gettop(L);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &coroutine_refused) == LUA_TNIL) {
    luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
    if (lua_getfield(L, -1, LUA_COLIBNAME) != LUA_TTABLE) lua_newtable(L);
    coroutine_keep_originals(L, lua_gettop(L), functions);
    for (int i = 0; i < SAY_TOO_MANY; i++) {
      lua_pushstring(L, messages[i]);
      lua_rawseti(L, -2, i + 1);
    }
    lua_rawsetp(L, LUA_REGISTRYINDEX, &coroutine_refused);
  }
  lua_settop(L, top);
}

void coroutine_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"continue", coroutine_continue},     {"call_in", coroutine_call},
      {"is_relayed", coroutine_is_relayed}, {"root", coroutine_root},
      {"pause_later", late_pause_request},  {NULL, NULL}};
  coroutine_install(L);
  luaL_setfuncs(L, functions, 0);
  lua_pushlightuserdata(L, &coroutine_blocked);
  lua_setfield(L, -2, "BLOCKED");
  lua_pushlightuserdata(L, &coroutine_refused);
  lua_setfield(L, -2, "REFUSED");
}
