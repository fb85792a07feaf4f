/* Lua's headers, and every difference between its versions. The binding is written to the API of
 * Lua 5.4; compat_puc.h and compat_luajit.h each make that of their own Luas look like it. */
#ifndef TRAM_LUA_VM_COMPAT_H
#define TRAM_LUA_VM_COMPAT_H

#include "../../os/base.h"

/* libtram refers to Lua weakly, so that a program which has no Lua can link it. */
#ifdef TRAM_WEAK_LUA
#include <luaconf.h>
#undef LUA_API
#undef LUALIB_API
#undef LUAMOD_API
#define LUA_API extern __attribute__((weak))
#define LUALIB_API LUA_API
#define LUAMOD_API LUA_API
#define COMPAT_HAS(function) ((function) != NULL)
#else
#define COMPAT_HAS(function) true
#endif

#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>
#include <math.h>

/* Raises, unless no Lua at all is linked. It calls the one function that is the same in every Lua.
 */
INLINE void compat_raise_in_any_lua(lua_State *L, const char *message) {
  if (COMPAT_HAS(luaL_error)) luaL_error(L, "%s", message);
}

/* Where every number is a double, those that are whole, in the range where all whole numbers are,
 * count as integers. So C sees words. */
INLINE bool compat_is_whole(double number) {
  return fabs(number) <= 0x1p53 && (double)(int64_t)number == number &&
         (number != 0 || !signbit(number));
}

/* Each of these headers defines:
 *
 * COMPAT_LUAJIT, COMPAT_HAS_CLOSE
 * COMPAT_NAME                   the Lua's name, for messages
 * compat_lacks                  a function of Lua's that is not linked, or NULL. A weak reference
 *                               pulls nothing out of a static library, so it tries one that only
 *                               our version has, and one from each file that a host might not need.
 * compat_open                   finds out what differs between the releases of one version: the
 *                               Lua that loads the module need not be the one it was built with
 * compat_close_failed_thread    closes the variables of the coroutine at index 1, whose error is on
 *                               top of the stack, where a later one replaces it; returns the status
 * compat_push_libraries         a new table with the base library and `coroutine`, whatever the
 *                               state's own globals are
 * compat_find_finalizer         whether a __gc is running, in a state whose collector is not
 * compat_needs_environment      whether the function with this bytecode uses an environment that is
 *                               not one of its upvalues
 * compat_is_native              whether a function is written in C, or is a part of Lua itself
 * compat_keep_cfunction         after which pushing that function cannot raise
 * compat_push_environment       of a function for which compat_needs_environment holds
 * compat_set_environment        pops a table, which becomes the globals of the chunk below it
 * compat_resume                 on return, `*results` values are on top of the coroutine's stack
 * compat_call_yieldably         as a C function's last step, calls the function at index 1 with the
 *                               rest of the stack; LuaJIT cannot (see wrap.h)
 * compat_hooked_thread          the thread in which the interpreter sets its hook on Ctrl-C
 * compat_is_vararg              of a Lua function's frame, where COMPAT_HAS_CLOSE */
#ifdef LUA_JITLIBNAME
#include "compat_luajit.h"
#elif LUA_VERSION_NUM >= 503
#include "compat_puc.h"
#else
#error "Tram needs Lua 5.3 or later, or LuaJIT 2.1; these are the headers of plain Lua 5.1 or 5.2"
#endif

#if LUA_VERSION_NUM < 504
#define lua_newuserdatauv(L, size, values) lua_newuserdata(L, size)
#endif

/* Whether the caller runs inside a __gc metamethod. From Lua 5.4.4 on, lua_gc refuses there. The
 * others stop the collector for it, but so may the program. */
INLINE bool compat_in_finalizer(lua_State *L) {
  int running = lua_gc(L, LUA_GCISRUNNING, 0);
  return unlikely(running <= 0) && (running < 0 || compat_find_finalizer(L));
}

#endif
