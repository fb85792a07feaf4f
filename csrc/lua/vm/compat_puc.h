/* The part of compat.h for Lua 5.3, 5.4 and 5.5. */
#ifndef TRAM_LUA_VM_COMPAT_PUC_H
#define TRAM_LUA_VM_COMPAT_PUC_H

#define COMPAT_LUAJIT 0
#define COMPAT_HAS_CLOSE (LUA_VERSION_NUM >= 504)
#define COMPAT_NAME LUA_VERSION

#ifndef LUA_LOADED_TABLE
#define LUA_LOADED_TABLE "_LOADED"
#define LUA_PRELOAD_TABLE "_PRELOAD"
#endif

INTERNAL const char *compat_lacks(void);
INTERNAL void compat_open(lua_State *L);
INTERNAL int compat_close_failed_thread(lua_State *L, lua_State *co);
INTERNAL void compat_push_libraries(lua_State *L);
INTERNAL bool compat_find_finalizer(lua_State *L);
INTERNAL bool compat_needs_environment(const unsigned char *bytecode);
INTERNAL bool compat_is_native(lua_State *L, int index);

INLINE void compat_keep_cfunction(lua_State *L, lua_CFunction function) {
  (void)L;
  (void)function;
}

INLINE void compat_push_environment(lua_State *L, int function) { lua_getupvalue(L, function, 1); }
INLINE void compat_set_environment(lua_State *L) { lua_setupvalue(L, -2, 1); }

INLINE int compat_resume(lua_State *co, lua_State *from, int arguments, int *results) {
#if LUA_VERSION_NUM >= 504
  return lua_resume(co, from, arguments, results);
#else
  int status = lua_resume(co, from, arguments);
  *results = lua_gettop(co);
  return status;
#endif
}

static inline int compat_return_all(lua_State *L, int status, lua_KContext context) {
  (void)status;
  (void)context;
  return lua_gettop(L);
}

/* Lua's own blames an overflow even when the stack could not grow for want of memory. */
INLINE void compat_need_stack(lua_State *L, int size, const char *why) {
  if (likely(lua_checkstack(L, size))) return;
  luaL_error(L, "stack overflow (%s), or not enough memory", why ? why : "in Tram");
}
#define luaL_checkstack compat_need_stack

INLINE void compat_call_yieldably(lua_State *L) {
  lua_callk(L, lua_gettop(L) - 1, LUA_MULTRET, 0, compat_return_all);
}

INLINE lua_State *compat_hooked_thread(lua_State *L) {
  lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
  lua_State *main_thread = lua_tothread(L, -1);
  lua_pop(L, 1);
  return main_thread;
}

INLINE bool compat_is_vararg(lua_State *L, lua_Debug *frame) {
  return lua_getinfo(L, "Su", frame) && frame->isvararg && frame->what[0] != 'C';
}

#endif
