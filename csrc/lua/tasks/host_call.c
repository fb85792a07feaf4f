#include "host_call.h"

#include "../lanes/coroutine.h"
#include "../lanes/late_pause.h"

static char host_call_message_key; /* in the registry, since making a string may raise */

/* Lua's coroutine.yield. On LuaJIT that is no C function, and this is NULL. */
static _Atomic lua_CFunction host_call_plain_yield;

static bool host_call_is_from_c(lua_State *co) {
  lua_Debug frame;
  if (!lua_getstack(co, 0, &frame) || !lua_checkstack(co, 1)) return false;
  lua_getinfo(co, "f", &frame);
  lua_CFunction function = lua_tocfunction(co, -1);
  lua_pop(co, 1);
  return function && function != host_call_plain_yield;
}

static lua_State *host_call_outermost(lua_State *L, const struct state *state) {
  return state->resumed.co == L ? state->resumed.root : L;
}

/* Under tram.run in the main thread, there is nobody whom a yield could be for. */
static bool host_call_has_host(lua_State *L, const struct state *state) {
  lua_State *outermost = host_call_outermost(L, state);
  if (state->scheduler->has_loop || !lua_checkstack(outermost, 1)) return true;
  bool is_main = lua_pushthread(outermost);
  lua_pop(outermost, 1);
  return !is_main;
}

static bool host_call_is_refused(lua_State *L, const struct state *state, int count) {
  if (count ? state->scheduler->host_takes_yields : late_pause_holds(state->running.co))
    return false;
  return host_call_has_host(L, state) && (count || host_call_is_from_c(state->running.co));
}

/* A coroutine cannot be resumed with an error, so a hook raises it as the call returns. */
static THREAD_LOCAL struct host_call_hook {
  lua_Hook hook;
  int mask, count;
  bool is_replaced;
} host_call_usual;

static void host_call_restore_hook(lua_State *co) {
  lua_sethook(co, host_call_usual.hook, host_call_usual.mask, host_call_usual.count);
  host_call_usual.is_replaced = false;
}

static void host_call_raise(lua_State *co, lua_Debug *where) {
  (void)where;
  host_call_restore_hook(co);
  lua_rawgetp(co, LUA_REGISTRYINDEX, &host_call_message_key);
  lua_error(co);
}

NOINLINE int host_call_vet_yield(lua_State *L, struct state *state, tram_tx *tx, int *count) {
  lua_State *co = state->running.co;
  while (host_call_is_refused(L, state, *count)) {
    lua_pop(co, *count);
    *count = 0;
    host_call_usual =
        (struct host_call_hook){lua_gethook(co), lua_gethookmask(co), lua_gethookcount(co), true};
    lua_sethook(co, host_call_raise, LUA_MASKRET | LUA_MASKCOUNT, 1);
    int status = coroutine_switch(L, state, tx, co, count);
    bool is_unheard = host_call_usual.is_replaced && lua_gethook(co) == host_call_raise;
    if (is_unheard) host_call_restore_hook(co);
    if (status != LUA_YIELD || coroutine_has_blocked(co, *count)) return status;
    if (!is_unheard) continue;
    /* The call has yielded again, and will not return. So it is the task that fails. */
    lua_rawgetp(co, LUA_REGISTRYINDEX, &host_call_message_key);
    return LUA_ERRRUN;
  }
  return LUA_YIELD;
}

#if COMPAT_LUAJIT
#define HOST_CALL_EXTRA_SPACE(L) ((void)(L), (void *[]){NULL})
#else
#define HOST_CALL_EXTRA_SPACE(L) ((void **)lua_getextraspace(L))
#endif

/* The task has inherited the hook by which HAProxy takes turns, which is not to act in it. */
NOINLINE void host_call_lend(lua_State *L, const struct state *state, lua_State *co) {
  lua_State *lender = host_call_outermost(L, state);
  *HOST_CALL_EXTRA_SPACE(co) = *HOST_CALL_EXTRA_SPACE(lender);
  if (lua_gethook(co) == lua_gethook(lender)) lua_sethook(co, NULL, 0, 0);
}

NOINLINE void host_call_take_back(lua_State *co) { *HOST_CALL_EXTRA_SPACE(co) = NULL; }

static int host_call_has_extra_space(lua_State *L) {
  lua_pushboolean(L, *HOST_CALL_EXTRA_SPACE(L) != NULL);
  return 1;
}

/* Its arguments are Lua's coroutine.yield, and whether the host is HAProxy. */
static int host_call_set_up(lua_State *L) {
  host_call_plain_yield = lua_tocfunction(L, 1);
  state_of(L)->scheduler->lends_extra_space = lua_toboolean(L, 2);
  return 0;
}

/* Calls a function, and returns its results. A host's hook cannot make it yield half way. */
static int host_call_unyielding(lua_State *L) {
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}

void host_call_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"set_up_host_calls", host_call_set_up},
                                       {"has_extra_space", host_call_has_extra_space},
                                       {"unyielding", host_call_unyielding},
                                       {NULL, NULL}};
  lua_pushliteral(L, "a task cannot make a call that yields to its host, since Tram is what "
                     "resumes it; make the call in the host's own coroutine");
  lua_rawsetp(L, LUA_REGISTRYINDEX, &host_call_message_key);
  luaL_setfuncs(L, functions, 0);
}
