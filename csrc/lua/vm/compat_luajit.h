/* The part of compat.h for LuaJIT 2.1, whose API is that of Lua 5.1 with a few additions. */
#ifndef TRAM_LUA_VM_COMPAT_LUAJIT_H
#define TRAM_LUA_VM_COMPAT_LUAJIT_H

#include <luajit.h>

#if LUAJIT_VERSION_NUM < 20100
#error "Tram needs LuaJIT 2.1"
#endif

#define COMPAT_LUAJIT 1
#define COMPAT_HAS_CLOSE 0
#define COMPAT_NAME "LuaJIT 2.1"

/* Its lua_Integer is as wide as a pointer, which in 32 bits is less than a double's whole numbers.
 */
#if PTRDIFF_MAX < INT64_MAX
INLINE int64_t compat_tointeger(lua_State *L, int index) {
  lua_Number number = lua_tonumber(L, index);
  return fabs(number) < 0x1p63 ? (int64_t)number : INT64_MIN;
}

#define lua_Integer int64_t
#define lua_tointeger compat_tointeger
#define lua_pushinteger(L, integer) lua_pushnumber(L, (lua_Number)(int64_t)(integer))
#endif

#define LUA_LOADED_TABLE "_LOADED"
#define LUA_PRELOAD_TABLE "_PRELOAD"

/* ---- The stack ---- */

INLINE int lua_absindex(lua_State *L, int index) {
  return index > 0 || index <= LUA_REGISTRYINDEX ? index : lua_gettop(L) + index + 1;
}

INTERNAL void lua_rotate(lua_State *L, int index, int count);

/* LuaJIT's own raises when the stack cannot grow. */
INTERNAL int compat_checkstack(lua_State *L, int size);
#define lua_checkstack compat_checkstack

/* ---- Calls ---- */

/* Calls a function that compat_keep_cfunction has kept, and returns whether it did not raise. */
INTERNAL bool compat_succeeds(lua_State *L, lua_CFunction function, lua_Integer argument);

/* When compiled code overflows the stack, older releases leave no room to call a message handler,
 * and report "error in error handling". Tram's handler fails in no other way, so this restores the
 * message. trampoline.lua does the same for xpcall. */
INTERNAL void compat_blame_overflow(lua_State *L);

INLINE int compat_pcall(lua_State *L, int arguments, int results, int handler) {
  int status = lua_pcall(L, arguments, results, handler);
  if (handler && unlikely(status == LUA_ERRERR)) compat_blame_overflow(L);
  return status;
}
#define lua_pcall compat_pcall

/* ---- Values ---- */

INLINE int lua_isinteger(lua_State *L, int index) {
  return lua_type(L, index) == LUA_TNUMBER && compat_is_whole(lua_tonumber(L, index));
}

/* A C function is an object here. Each is made once, so that pushing it again cannot raise. */
INTERNAL void compat_pushcfunction(lua_State *L, lua_CFunction function);
#undef lua_pushcfunction
#define lua_pushcfunction compat_pushcfunction

INLINE const char *compat_pushstring(lua_State *L, const char *text) {
  lua_pushstring(L, text);
  return lua_tostring(L, -1);
}
#define lua_pushstring compat_pushstring

#define lua_pushglobaltable(L) lua_pushvalue(L, LUA_GLOBALSINDEX)
#define lua_rawlen lua_objlen
#define lua_dump(L, writer, data, strip) lua_dump(L, writer, data)

/* ---- Tables. A getter returns the type of what it pushed. ---- */

INLINE int compat_gettable(lua_State *L, int index) {
  return lua_gettable(L, index), lua_type(L, -1);
}

INLINE int compat_getfield(lua_State *L, int index, const char *key) {
  return lua_getfield(L, index, key), lua_type(L, -1);
}

INLINE int compat_rawget(lua_State *L, int index) { return lua_rawget(L, index), lua_type(L, -1); }

INLINE int compat_rawgeti(lua_State *L, int index, lua_Integer key) {
  return lua_rawgeti(L, index, (int)key), lua_type(L, -1);
}

/* Only a table can be a user value, and a new userdata has one already. */
INLINE int lua_getuservalue(lua_State *L, int index) {
  return lua_getfenv(L, index), lua_type(L, -1);
}

#define lua_gettable compat_gettable
#define lua_getfield compat_getfield
#define lua_rawget compat_rawget
#define lua_rawgeti compat_rawgeti
#define lua_rawseti(L, index, key) lua_rawseti(L, index, (int)(key))
#define lua_setuservalue lua_setfenv

INLINE int lua_geti(lua_State *L, int index, lua_Integer key) {
  index = lua_absindex(L, index);
  lua_pushinteger(L, key);
  return lua_gettable(L, index);
}

INLINE int lua_rawgetp(lua_State *L, int index, const void *key) {
  index = lua_absindex(L, index);
  lua_pushlightuserdata(L, (void *)key);
  return lua_rawget(L, index);
}

INLINE void lua_rawsetp(lua_State *L, int index, const void *key) {
  index = lua_absindex(L, index);
  lua_pushlightuserdata(L, (void *)key);
  lua_insert(L, -2);
  lua_rawset(L, index);
}

/* ---- The auxiliary library ---- */

#define luaL_checkversion(L) ((void)(L))
INTERNAL int luaL_getsubtable(lua_State *L, int index, const char *key);
INTERNAL void luaL_requiref(lua_State *L, const char *name, lua_CFunction open, int global);
INTERNAL lua_Integer luaL_len(lua_State *L, int index);
INTERNAL const char *luaL_tolstring(lua_State *L, int index, size_t *size);

/* LuaJIT's own would blame the wrapper (see wrap.h). These name the function and its caller. */
INTERNAL void compat_where(lua_State *L, int level);
INTERNAL NORETURN int compat_error(lua_State *L, const char *format, ...);
INTERNAL NORETURN int compat_argerror(lua_State *L, int index, const char *message);
INTERNAL void compat_checkany(lua_State *L, int index);
INTERNAL void compat_checktype(lua_State *L, int index, int type);
INTERNAL lua_Number compat_checknumber(lua_State *L, int index);
INTERNAL lua_Integer compat_checkinteger(lua_State *L, int index);
INTERNAL const char *compat_checklstring(lua_State *L, int index, size_t *size);
INTERNAL int compat_checkoption(lua_State *L, int index, const char *usual,
                                const char *const *options);
#define luaL_where compat_where
#define luaL_error compat_error
#define luaL_argerror compat_argerror
#define luaL_checkany compat_checkany
#define luaL_checktype compat_checktype
#define luaL_checknumber compat_checknumber
#define luaL_checkinteger compat_checkinteger
#define luaL_checklstring compat_checklstring
#define luaL_checkoption compat_checkoption
#define luaL_optnumber(L, index, usual) luaL_opt(L, luaL_checknumber, index, usual)
#define luaL_optinteger(L, index, usual) luaL_opt(L, luaL_checkinteger, index, usual)

/* ---- What compat.h lists ---- */

INTERNAL const char *compat_lacks(void);
INTERNAL void compat_push_libraries(lua_State *L);
INTERNAL bool compat_find_finalizer(lua_State *L);
INTERNAL bool compat_needs_environment(const unsigned char *bytecode);
INTERNAL bool compat_is_native(lua_State *L, int index);

INLINE void compat_open(lua_State *L) { (void)L; }

INLINE int compat_close_failed_thread(lua_State *L, lua_State *co) {
  (void)L;
  return lua_status(co);
}

INLINE void compat_keep_cfunction(lua_State *L, lua_CFunction function) {
  lua_pushcfunction(L, function);
  lua_pop(L, 1);
}

INLINE void compat_push_environment(lua_State *L, int function) { lua_getfenv(L, function); }
INLINE void compat_set_environment(lua_State *L) { lua_setfenv(L, -2); }

INLINE int compat_resume(lua_State *co, lua_State *from, int arguments, int *results) {
  (void)from;
  int status = lua_resume(co, arguments);
  *results = lua_gettop(co);
  return status;
}

INLINE void compat_call_yieldably(lua_State *L) { lua_call(L, lua_gettop(L) - 1, LUA_MULTRET); }

/* A hook belongs to the whole state. */
INLINE lua_State *compat_hooked_thread(lua_State *L) { return L; }

INLINE bool compat_is_vararg(lua_State *L, lua_Debug *frame) {
  (void)L;
  (void)frame;
  return false;
}

#endif
