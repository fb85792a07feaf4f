#include "compat.h"

#if !COMPAT_LUAJIT

#include <string.h>

#define COMPAT_NEED(function)                                                                      \
  if (!COMPAT_HAS(function)) return #function

const char *compat_lacks(void) {
#if LUA_VERSION_NUM == 503
  COMPAT_NEED(lua_rotate);
  COMPAT_NEED(lua_newuserdata);
#else
  COMPAT_NEED(lua_newuserdatauv);
#endif
#if LUA_VERSION_NUM >= 505
  COMPAT_NEED(luaL_openselectedlibs);
#else
  COMPAT_NEED(luaL_openlibs);
#endif
  COMPAT_NEED(luaL_checkversion_);
  return NULL;
}

/* What compat_open has found. Every state finds the same. */
static _Atomic bool compat_gc_refuses; /* in a finalizer */
static _Atomic lua_CFunction compat_coroutine_close;

static int compat_probe_finalizer(lua_State *L) {
  compat_gc_refuses = lua_gc(L, LUA_GCISRUNNING, 0) < 0;
  return 0;
}

static int compat_probe(lua_State *L) {
  luaopen_coroutine(L);
  lua_pushcfunction(L, compat_probe_finalizer);
  lua_setfield(L, -2, "__gc");
  lua_pushvalue(L, -1);
  lua_setmetatable(L, -2);
  lua_getfield(L, -1, "close");
  return 1;
}

void compat_open(lua_State *L) {
  if (!COMPAT_HAS_CLOSE || compat_coroutine_close) return;
  lua_State *scratch = luaL_newstate();
  if (scratch) {
    lua_pushcfunction(scratch, compat_probe);
    if (lua_pcall(scratch, 0, 1, 0) == LUA_OK)
      compat_coroutine_close = lua_tocfunction(scratch, -1);
    lua_close(scratch);
  }
  if (!compat_coroutine_close) luaL_error(L, "not enough memory");
}

/* No function of the API does this in every 5.4: lua_resetthread has had two signatures, and from
 * 5.4.6 on it forgets how deep the C stack is. Lua's coroutine.close is run in the caller's frame,
 * since a call of its own could fail. Before 5.4.3, it reports only a later error. */
int compat_close_failed_thread(lua_State *L, lua_State *co) {
  int status = lua_status(co), error = lua_gettop(L);
  if (!COMPAT_HAS_CLOSE) return status;
  if (atomic_load(&compat_coroutine_close)(L) == 2 && !lua_rawequal(L, -1, error)) {
    lua_replace(L, error);
    bool is_memory = lua_type(L, error) == LUA_TSTRING &&
                     strcmp(lua_tostring(L, error), "not enough memory") == 0;
    status = is_memory ? LUA_ERRMEM : LUA_ERRRUN;
  }
  lua_settop(L, error);
  return status;
}

static int compat_open_libraries(lua_State *L) {
  luaopen_coroutine(L);
  luaopen_base(L);
  lua_insert(L, -2);
  lua_setfield(L, -2, LUA_COLIBNAME);
  return 1;
}

void compat_push_libraries(lua_State *L) {
  lua_pushglobaltable(L);
  lua_pushcfunction(L, compat_open_libraries);
  lua_createtable(L, 0, 32);
  lua_rawseti(L, LUA_REGISTRYINDEX, LUA_RIDX_GLOBALS);
  int status = lua_pcall(L, 0, 1, 0);
  lua_insert(L, -2);
  lua_rawseti(L, LUA_REGISTRYINDEX, LUA_RIDX_GLOBALS);
  if (status != LUA_OK) lua_error(L);
}

/* Finding a frame takes time in proportion to its level, and Lua nests at most 200 resumes. */
enum { COMPAT_FRAMES = 256, COMPAT_RESUMES = 200 };

static bool compat_thread_finalizes(lua_State *L) {
  lua_Debug frame;
  for (int level = 0; level < COMPAT_FRAMES && lua_getstack(L, level, &frame); level++)
    if (lua_getinfo(L, "n", &frame) && frame.name && strcmp(frame.name, "__gc") == 0 &&
        strcmp(frame.namewhat, "metamethod") == 0)
      return true;
  return false;
}

/* The coroutine that L may be resuming: coroutine.wrap's upvalue, or else resume's argument. */
static lua_State *compat_resumed_by(lua_State *L) {
  lua_Debug frame;
  if (!lua_getstack(L, 0, &frame) || !lua_checkstack(L, 2)) return NULL;
  int top = lua_gettop(L);
  lua_getinfo(L, "f", &frame);
  lua_getupvalue(L, -1, 1);
  lua_State *co = lua_tothread(L, lua_isthread(L, -1) ? -1 : 1);
  lua_settop(L, top);
  return co && co != L && lua_status(co) == LUA_OK ? co : NULL;
}

static bool compat_chain_finalizes(lua_State *L) {
  for (int i = 0; L && i < COMPAT_RESUMES; i++, L = compat_resumed_by(L))
    if (compat_thread_finalizes(L)) return true;
  return false;
}

/* The frame that a finalizer interrupts is marked, in whichever coroutine that is. */
NOINLINE bool compat_find_finalizer(lua_State *L) {
  if (compat_gc_refuses) return false;
  if (compat_chain_finalizes(L)) return true;
  lua_State *main_thread = lua_checkstack(L, 1) ? compat_hooked_thread(L) : L;
  return main_thread != L && compat_chain_finalizes(main_thread);
}

bool compat_needs_environment(const unsigned char *bytecode) {
  (void)bytecode;
  return false;
}

bool compat_is_native(lua_State *L, int index) { return lua_iscfunction(L, index); }

#endif
