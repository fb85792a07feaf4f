#include "compat_file.h"

#include <errno.h>

#if COMPAT_LUAJIT

/* LuaJIT's IOFileUD. */
struct luajit_file {
  FILE *stream;
  uint32_t kind;
};

enum { LUAJIT_KIND_MASK = 3, LUAJIT_KIND_PIPE = 1 };

void compat_exchange_file(lua_State *L, int index, struct compat_file *file) {
  struct luajit_file *own = lua_touserdata(L, index), had = *own;
  *own = (struct luajit_file){file->stream, file->kind};
  *file = (struct compat_file){.stream = had.stream, .kind = had.kind};
}

struct compat_file compat_file_of_pipe(FILE *stream) {
  return (struct compat_file){.stream = stream, .kind = LUAJIT_KIND_PIPE};
}

void compat_close_file(struct compat_file file) {
  if ((file.kind & LUAJIT_KIND_MASK) == LUAJIT_KIND_PIPE)
    pclose(file.stream);
  else
    (void)fclose(file.stream);
}

#else

void compat_exchange_file(lua_State *L, int index, struct compat_file *file) {
  luaL_Stream *own = lua_touserdata(L, index), had = *own;
  *own = (luaL_Stream){file->stream, file->close};
  *file = (struct compat_file){.stream = had.f, .close = had.closef};
}

static int compat_close_pipe(lua_State *L) {
  const luaL_Stream *file = luaL_checkudata(L, 1, LUA_FILEHANDLE);
  errno = 0;
  return luaL_execresult(L, pclose(file->f));
}

struct compat_file compat_file_of_pipe(FILE *stream) {
  return (struct compat_file){.stream = stream, .close = compat_close_pipe};
}

static int compat_close_in_state(lua_State *L) {
  const struct compat_file *file = lua_touserdata(L, 1);
  *(luaL_Stream *)lua_newuserdata(L, sizeof(luaL_Stream)) = (luaL_Stream){file->stream, NULL};
  luaL_newmetatable(L, LUA_FILEHANDLE);
  lua_setmetatable(L, -2);
  lua_replace(L, 1);
  return file->close(L);
}

/* Only the file's own function knows how, and that needs a state. */
void compat_close_file(struct compat_file file) {
  lua_State *L = luaL_newstate();
  if (!L) return;
  lua_pushcfunction(L, compat_close_in_state);
  lua_pushlightuserdata(L, &file);
  lua_pcall(L, 1, 0, 0);
  lua_close(L);
}

#endif
