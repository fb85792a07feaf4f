/* host SOURCE: runs Lua source with probe.c's functions in the global `probe`, and prints its
 * error.
 *
 * With PRELOAD it preloads Tram; with BARE it opens only the base and package libraries. It is in
 * the part that C99 and C++ have in common, and works with every Lua. */
#include <stdio.h>
#include <tram_lua.h>

#ifdef __cplusplus
extern "C" {
#endif
#include <lualib.h>
int luaopen_probe(lua_State *L);
#ifdef __cplusplus
}
#endif

int main(int argc, char **argv) {
  lua_State *L = luaL_newstate();
  if (!L || argc != 2) return 2;
#ifdef BARE
  lua_pushcfunction(L, luaopen_base);
  lua_call(L, 0, 0);
  lua_pushcfunction(L, luaopen_package);
  lua_call(L, 0, 1);
  lua_setglobal(L, "package");
#else
  luaL_openlibs(L);
#endif
#ifdef PRELOAD
  tram_lua_preload(L);
#endif
  luaopen_probe(L);
  lua_setglobal(L, "probe");
  int failed = luaL_dostring(L, argv[1]);
  if (failed) fprintf(stderr, "%s\n", lua_tostring(L, -1));
  lua_close(L);
  return failed;
}
