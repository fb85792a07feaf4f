#include "runtime.h"

#include "raise.h"
#include "traceback.h"

#include <string.h>

/* The assembler finds the file from the project's root, or on the include path. */
#ifdef __APPLE__
#define EMBED_SECTION ".const"
#else
#define EMBED_SECTION ".section .rodata"
#endif
#define EMBED(name, path)                                                                          \
  __asm__(EMBED_SECTION "\n" #name ": .incbin \"" path "\"\n.byte 0\n.text");                      \
  extern const char name[] __asm__(#name) __attribute__((visibility("hidden")))

EMBED(tram_runtime_source, "lua/tram/runtime.lua");

/* The registry's key for the runtime's table, and the marker of a tail call. */
static char runtime_key;

static int runtime_raise_again(lua_State *L) {
  lua_settop(L, 1);
  return traceback_raise_again(L);
}

void runtime_load(lua_State *L) {
  static const luaL_Reg functions[] = {{"note_traceback", traceback_note},
                                       {"raise_again", runtime_raise_again},

                                       {NULL, NULL}};
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &runtime_key) == LUA_TNIL) {
    if (luaL_loadbuffer(L, tram_runtime_source, strlen(tram_runtime_source), "=tram")) lua_error(L);
    lua_newtable(L);
    luaL_setfuncs(L, functions, 0);
    lua_pushlightuserdata(L, &runtime_key);
    lua_setfield(L, -2, "TAIL_CALL");
    atomic_open_core(L);
    defer_open_core(L);
    lock_open_core(L);
    ticket_open_core(L);
    lua_call(L, 1, 1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &runtime_key);
  }
  lua_pop(L, 1);
}

static int runtime_return_all(lua_State *L, int status, lua_KContext context) {
  (void)status;
  (void)context;
  return lua_gettop(L);
}

int runtime_tail_call(lua_State *L, const char *name, int first, bool trampolined) {
  int count = lua_gettop(L) - first + 1;
  lua_rotate(L, 1, count);
  lua_settop(L, count);
  runtime_load(L);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &runtime_key);
  if (!trampolined) lua_getfield(L, count + 1, "trampoline");
  lua_pushlightuserdata(L, &runtime_key);
  lua_getfield(L, count + 1, name);
  lua_remove(L, count + 1);
  lua_rotate(L, 1, lua_gettop(L) - count);
  if (!trampolined) lua_callk(L, lua_gettop(L) - 1, LUA_MULTRET, 0, runtime_return_all);
  return lua_gettop(L);
}

void *runtime_new_guard(lua_State *L, size_t size, lua_CFunction release) {
  void *guard = memset(lua_newuserdatauv(L, size, 0), 0, size);
  lua_pushcfunction(L, release);
  if (lua_rawget(L, LUA_REGISTRYINDEX) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_createtable(L, 0, 2);
    lua_pushcfunction(L, release);
    lua_setfield(L, -2, "__gc");
    lua_pushcfunction(L, release);
    lua_setfield(L, -2, "__close");
    lua_pushcfunction(L, release);
    lua_pushvalue(L, -2);
    lua_rawset(L, LUA_REGISTRYINDEX);
  }
  lua_setmetatable(L, -2);
  return guard;
}
