/* From Lua 5.5 on, a coroutine can close itself, which jumps over every lua_pcall in it. Its
 * to-be-closed variables are closed first, while the C frames still stand. So a body runs above one
 * that undoes its scope. */
#ifndef TRAM_LUA_CALL_SELF_CLOSE_H
#define TRAM_LUA_CALL_SELF_CLOSE_H

#include "call.h"

#if LUA_VERSION_NUM >= 505
/* call_protected, for the body of `scope`. */
INTERNAL bool self_close_call(lua_State *L, tram_tx *tx, struct scope *scope, int arguments,
                              int handler);

/* lua_call with one result, in a coroutine of its own, for code whose caller cannot be undone. */
INTERNAL void self_close_call_apart(lua_State *L, int arguments);
#else
#define self_close_call(L, tx, scope, arguments, handler)                                          \
  ((void)(scope), call_protected(L, tx, arguments, handler))
#define self_close_call_apart(L, arguments) lua_call(L, arguments, 1)
#endif

#endif
