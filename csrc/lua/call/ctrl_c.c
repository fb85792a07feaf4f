#include "ctrl_c.h"

enum { CTRL_C_MASK = LUA_MASKCALL | LUA_MASKRET | LUA_MASKCOUNT };

bool ctrl_c_is_pending(lua_State *L) {
  lua_State *main_thread = compat_hooked_thread(L);
  return (lua_gethookmask(main_thread) & CTRL_C_MASK) == CTRL_C_MASK &&
         lua_gethookcount(main_thread) == 1;
}

static int ctrl_c_do_nothing(lua_State *L) {
  (void)L;
  return 0;
}

/* Whether `resumer` runs `L` through a function of coroutine.wrap's, which passes errors on. */
static bool ctrl_c_is_wrapped_by(lua_State *L, lua_State *resumer) {
  lua_Debug frame;
  if (!lua_getstack(resumer, 0, &frame) || !lua_checkstack(resumer, 2)) return false;
  int top = lua_gettop(resumer);
  lua_getinfo(resumer, "f", &frame);
  bool is_wrapped = lua_iscfunction(resumer, -1) && lua_getupvalue(resumer, -1, 1) &&
                    lua_tothread(resumer, -1) == L;
  lua_settop(resumer, top);
  return is_wrapped;
}

/* The main thread's hook stays if coroutine.resume could swallow the error. */
bool ctrl_c_obey(lua_State *L) {
  lua_State *main_thread = compat_hooked_thread(L);
  if (L != main_thread) lua_sethook(L, lua_gethook(main_thread), lua_gethookmask(main_thread), 1);
  lua_pushcfunction(L, ctrl_c_do_nothing);
  bool was_harmless = lua_pcall(L, 0, 0, 0) == LUA_OK;
  if (L == main_thread) return was_harmless;
  lua_sethook(L, NULL, 0, 0);
  if (!was_harmless && ctrl_c_is_wrapped_by(L, main_thread)) lua_sethook(main_thread, NULL, 0, 0);
  return was_harmless;
}
