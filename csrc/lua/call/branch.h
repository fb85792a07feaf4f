/* Running a branch of or_else. On LuaJIT an error costs microseconds, since it goes through the
 * system's unwinder. So there a branch runs in a coroutine, and one that blocks yields for good, if
 * no pcall of its own could tell the difference. */
#ifndef TRAM_LUA_CALL_BRANCH_H
#define TRAM_LUA_CALL_BRANCH_H

#include "self_close.h"

#if COMPAT_LUAJIT
INTERNAL void branch_open(lua_State *L);

/* As call_protected, for the function on top of the stack. */
INTERNAL bool branch_call(lua_State *L, tram_tx *tx, struct scope *scope, int handler);

/* As a C function's last step, once the attempt has stopped: leaves the body. */
INTERNAL int branch_unwind(lua_State *L, const tram_tx *tx);

/* If `L` is running a branch, the coroutine that called or_else; otherwise NULL. */
INTERNAL lua_State *branch_caller(const lua_State *L);
#else
#define branch_caller(L) ((lua_State *)NULL)
#define branch_open(L) ((void)(L))
#define branch_call(L, tx, scope, handler) self_close_call(L, tx, scope, 0, handler)
#define branch_unwind(L, tx) (raise_status(L, TRAM_EUNWIND), 0)
#endif

#endif
