#include "branch.h"

#if COMPAT_LUAJIT

static char branch_spare_key; /* in the registry: a coroutine that has nothing to do, or false */

lua_State *branch_caller(const lua_State *L) {
  const struct lua_frame *frame = frame_of(tx_of_thread->foreign);
  while (frame && !(frame->L == L && frame->caller)) frame = frame_of(frame->enclosing);
  return frame ? frame->caller : NULL;
}

static int branch_make_coroutine(lua_State *L) {
  lua_newthread(L);
  return 1;
}

/* Its arguments are the error and the coroutine that raised it. */
static int branch_note_failure(lua_State *L) {
  traceback_note_resumed(L, lua_tothread(L, 2));
  return 0;
}

static int branch_refuse_yield(lua_State *L) {
  lua_pushliteral(L, "attempt to yield across C-call boundary");
  return lua_error(L);
}

void branch_open(lua_State *L) {
  compat_keep_cfunction(L, branch_make_coroutine);
  compat_keep_cfunction(L, branch_note_failure);
  compat_keep_cfunction(L, branch_refuse_yield);
  lua_pushboolean(L, false);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &branch_spare_key);
}

/* Pushes it; or returns NULL, and pushes something else. */
static lua_State *branch_push_coroutine(lua_State *L, tram_tx *tx) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &branch_spare_key) == LUA_TTHREAD) {
    lua_pushboolean(L, false);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &branch_spare_key);
  } else {
    lua_pop(L, 1);
    lua_pushcfunction(L, branch_make_coroutine);
    call_protected(L, tx, 0, 0);
  }
  return lua_tothread(L, -1);
}

/* Replaces the coroutine on top of the stack with its error. */
static COLD bool branch_fail(lua_State *L, tram_tx *tx, lua_State *co) {
  lua_xmove(co, L, 1);
  lua_pushcfunction(L, branch_note_failure);
  lua_pushvalue(L, -2);
  lua_pushvalue(L, -4);
  if (!call_protected(L, tx, 2, 0)) lua_pop(L, 1);
  lua_replace(L, -2);
  return false;
}

bool branch_call(lua_State *L, tram_tx *tx, struct scope *scope, int handler) {
  (void)scope;
  /* An event loop knows its coroutines by which one is running. */
  if (state_of(L)->hooks.find_context) return call_protected(L, tx, 0, handler);
  lua_State *co = branch_push_coroutine(L, tx);
  if (!co) {
    lua_replace(L, -2);
    return false;
  }
  lua_insert(L, -2);
  lua_pushglobaltable(L);
  lua_xmove(L, co, 2);
  lua_replace(co, LUA_GLOBALSINDEX);
  struct lua_frame frame;
  void *checkpoint = call_enter_frame(L, tx, &frame);
  frame.L = co;
  frame.caller = L;
  int status = lua_resume(co, 0);
  call_leave_frame(L, tx, &frame, checkpoint);
  if (status == LUA_YIELD && !tx_is_running(tx))
    return false; /* the coroutine will do for an error */
  if (status == LUA_YIELD) {
    lua_pop(L, 1);
    lua_pushcfunction(L, branch_refuse_yield);
    return call_protected(L, tx, 0, handler);
  }
  if (status != LUA_OK) return branch_fail(L, tx, co);
  int count = lua_gettop(co);
  if (!lua_checkstack(L, count + LUA_MINSTACK)) return tx_fail(tx, TRAM_ENOMEM);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &branch_spare_key);
  lua_xmove(co, L, count);
  return true;
}

static bool branch_has_only_lua_frames(lua_State *L) {
  enum { MOST_FRAMES = 12 }; /* finding each takes time in proportion to its level */
  lua_Debug frame;
  for (int level = 1; level <= MOST_FRAMES; level++) {
    if (!lua_getstack(L, level, &frame)) return true;
    lua_getinfo(L, "f", &frame);
    bool is_native = lua_iscfunction(L, -1);
    lua_pop(L, 1);
    if (is_native) break;
  }
  return false;
}

int branch_unwind(lua_State *L, const tram_tx *tx) {
  const struct lua_frame *frame = frame_of(tx->foreign);
  if (frame && frame->L == L && frame->caller && lua_isyieldable(L) &&
      branch_has_only_lua_frames(L))
    return lua_yield(L, 0);
  raise_status(L, TRAM_EUNWIND);
}

#endif
