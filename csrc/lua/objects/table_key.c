#include "table_key.h"

const char *ltable_push_bad_key(lua_State *L, int index) {
  if (lua_isnil(L, index)) return lua_pushstring(L, "index is nil");
  if (lua_type(L, index) == LUA_TNUMBER) return lua_pushstring(L, "index is NaN");
  if (handle_test(L, index))
    return lua_pushstring(L, "index is a Tram object whose handle was finalized");
  return lua_pushfstring(L,
                         "a %s cannot be the key of a shared table, since a copy is another key; "
                         "use a string, a number or a Tram object",
                         luaL_typename(L, index));
}
