/* The Lua module by which the specs, under Wine, reach the system outside. */
#include <lauxlib.h>
#include <lua.h>
#include <stdint.h>
#include <stdio.h>
#include <windows.h>

/* Runs a command of the POSIX shell, and returns its status. */
static int wine_sh(lua_State *L) {
  typedef LONG WINAPI spawner(const char *const words[], int waits);
  spawner *spawn =
      (spawner *)(uintptr_t)GetProcAddress(GetModuleHandleA("ntdll"), "__wine_unix_spawnvp");
  if (!spawn) return luaL_error(L, "the specs need Wine 7 or later");
  const char *command = lua_pushfstring(L, "%s; exit $?", luaL_checkstring(L, 1));
  lua_pushinteger(L, spawn((const char *[]){"/bin/sh", "-c", command, NULL}, 1));
  return 1;
}

/* A new file, by a path that means the same on both sides. No path comes twice. */
static int wine_tmpname(lua_State *L) {
  static volatile LONG made;
  for (;;) {
    char path[64];
    snprintf(path, sizeof path, "/tmp/wine_%lx_%lx_%lx", GetCurrentProcessId(), GetTickCount(),
             InterlockedIncrement(&made));
    HANDLE file = CreateFileA(path, GENERIC_WRITE, 0, NULL, CREATE_NEW, 0, NULL);
    if (file != INVALID_HANDLE_VALUE) return CloseHandle(file), lua_pushstring(L, path), 1;
    if (GetLastError() != ERROR_FILE_EXISTS) return luaL_error(L, "cannot make %s", path);
  }
}

static int wine_exists(lua_State *L) {
  lua_pushboolean(L, GetFileAttributesA(luaL_checkstring(L, 1)) != INVALID_FILE_ATTRIBUTES);
  return 1;
}

/* The calling thread's. */
static int wine_thread_name(lua_State *L) {
  typedef HRESULT WINAPI getter(HANDLE thread, wchar_t * *name);
  getter *get =
      (getter *)(uintptr_t)GetProcAddress(GetModuleHandleA("kernelbase"), "GetThreadDescription");
  wchar_t *wide;
  char name[256] = "";
  if (FAILED(get(GetCurrentThread(), &wide))) return 0;
  WideCharToMultiByte(CP_UTF8, 0, wide, -1, name, sizeof name, NULL, NULL);
  LocalFree(wide);
  return lua_pushstring(L, name), 1;
}

__declspec(dllexport) int luaopen_wine(lua_State *L) {
  static const luaL_Reg functions[] = {{"sh", wine_sh},
                                       {"tmpname", wine_tmpname},
                                       {"exists", wine_exists},
                                       {"thread_name", wine_thread_name},
                                       {NULL, NULL}};
  lua_newtable(L);
  luaL_setfuncs(L, functions, 0);
  return 1;
}
