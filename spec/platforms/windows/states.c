/* states SOURCE...: runs each in a state and a thread of its own, one after another. It is not
 * linked to Tram, so Lua unloads the module, as far as it can, as each state closes. */
#include "../../embed/check.h"

#include <lauxlib.h>
#include <lualib.h>
#include <windows.h>

static DWORD WINAPI run(void *source) {
  lua_State *L = luaL_newstate();
  CHECK(L);
  luaL_openlibs(L);
  if (luaL_dostring(L, source)) fprintf(stderr, "%s\n", lua_tostring(L, -1));
  lua_close(L);
  return 0;
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    HANDLE thread = CreateThread(NULL, 0, run, argv[i], 0, NULL);
    CHECK(thread && WaitForSingleObject(thread, INFINITE) == WAIT_OBJECT_0);
  }
  return 0;
}
