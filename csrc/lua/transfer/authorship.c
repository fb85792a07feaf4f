#include "authorship.h"

#include "handle.h"

#include <string.h>

/* What PUC Lua gives as the source of bytecode that was stripped. */
#define AUTHORSHIP_STRIPPED "=?"

/* Whether the first `size` bytes of a chunk's name end with the module's, as it is or as a path. */
static bool authorship_ends_with(const char *chunk, size_t size, const char *module) {
  size_t length = strlen(module);
  if (size < length) return false;
  const char *tail = chunk + size - length;
  if (tail != chunk && !strchr("/\\:", tail[-1])) return false;
  for (size_t i = 0; i < length; i++)
    if (tail[i] != module[i] && (!strchr("/\\", tail[i]) || module[i] != '.')) return false;
  return true;
}

/* The source of the outermost Lua function that is running: the script, or what a lane was sent. */
static const char *authorship_of_program(lua_State *L) {
  lua_Debug frame;
  const char *source = "";
#if !COMPAT_LUAJIT
  lua_rawgeti(L, LUA_REGISTRYINDEX, LUA_RIDX_MAINTHREAD);
  lua_State *main = lua_tothread(L, -1);
  lua_pop(L, 1);
  L = main;
#endif
  for (int level = 0; level < 200 && lua_getstack(L, level, &frame); level++)
    if (lua_getinfo(L, "S", &frame) && frame.what[0] != 'C') source = frame.source;
  return source;
}

/* A file, or a chunk that a searcher has called after the module. A script may be called so too. */
static bool authorship_is_named_after(lua_State *L, const char *source, const char *module) {
  static const char *const endings[] = {".lua",  "/init.lua",  "\\init.lua",
                                        ".luac", "/init.luac", "\\init.luac"};
  const char *chunk = source + (*source == '@' || *source == '=');
  size_t size = strnlen(chunk, 4096);
  for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) {
    size_t ending = strlen(endings[i]);
    if (size > ending && strcmp(chunk + size - ending, endings[i]) == 0 &&
        authorship_ends_with(chunk, size - ending, module))
      return true;
  }
  return strcmp(chunk, module) == 0 && strcmp(source, authorship_of_program(L)) != 0;
}

/* Whether it lies inside the module's function in package.preload, and that can go to a lane. */
static bool authorship_is_in_loader(lua_State *L, const lua_Debug *function, const char *module) {
  int top = lua_gettop(L);
  bool is_inside = lua_getfield(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE) == LUA_TTABLE &&
                   lua_getfield(L, -1, module) == LUA_TFUNCTION;
  for (int n = 1; is_inside && lua_getupvalue(L, top + 2, n); n++, lua_pop(L, 1))
    is_inside = !lua_isthread(L, -1) && (lua_type(L, -1) != LUA_TUSERDATA || handle_test(L, -1));
  lua_Debug loader;
  if (is_inside && lua_getinfo(L, ">S", &loader)) {
    bool has_lines = loader.linedefined > 0;
    is_inside = strcmp(loader.source, function->source) == 0 &&
                (has_lines ? function->linedefined >= loader.linedefined &&
                                 function->lastlinedefined <= loader.lastlinedefined
                           : strcmp(loader.source, authorship_of_program(L)) != 0);
  }
  lua_settop(L, top);
  return is_inside;
}

bool authorship_is_modules(lua_State *L, int function, const char *module) {
  lua_Debug info;
  lua_pushvalue(L, function);
  lua_getinfo(L, ">S", &info);
  return authorship_is_named_after(L, info.source, module) ||
         authorship_is_in_loader(L, &info, module) ||
         (strcmp(info.source, AUTHORSHIP_STRIPPED) == 0 &&
          strcmp(authorship_of_program(L), AUTHORSHIP_STRIPPED) != 0);
}
