#include "runtime.h"

#include "../include/tram_lua.h"
#include "../tx/aside.h"
#include "binding.h"
#include "host.h"
#include "raise.h"
#include "traceback.h"
#include "wrap.h"

#include <string.h>

/* The assembler finds the file from the project's root, or on the include path. */
#ifdef __APPLE__
#define EMBED_SECTION ".const"
#else
#define EMBED_SECTION ".section .rodata"
#endif
#define EMBED(name, path)                                                                          \
  __asm__(EMBED_SECTION "\n" #name ": .incbin \"" path "\"\n.byte 0\n.text");                      \
  extern const char(name)[] __asm__(#name) __attribute__((visibility("hidden")))

EMBED(tram_runtime_source, "lua/tram/runtime.lua");
EMBED(tram_scheduler_source, "lua/tram/scheduler.lua");
EMBED(tram_suspend_source, "lua/tram/suspend.lua");
EMBED(tram_task_source, "lua/tram/task.lua");
EMBED(tram_loop_source, "lua/tram/loop.lua");
EMBED(tram_luajit_source, "lua/tram/luajit.lua");
EMBED(tram_cqueues_source, "lua/tram/cqueues.lua");
EMBED(tram_luv_source, "lua/tram/luv.lua");
EMBED(tram_ordered_source, "lua/tram/ordered.lua");
EMBED(tram_pool_source, "lua/tram/pool.lua");
EMBED(tram_rocks_source, "lua/tram/rocks.lua");

static void runtime_push_chunk(lua_State *L, const char *source) {
  if (luaL_loadbuffer(L, source, strlen(source), RUNTIME_CHUNK_NAME)) lua_error(L);
}

void runtime_push_ordered_chunk(lua_State *L) { runtime_push_chunk(L, tram_ordered_source); }
void runtime_push_pool_chunk(lua_State *L) { runtime_push_chunk(L, tram_pool_source); }
void runtime_push_rocks_chunk(lua_State *L) { runtime_push_chunk(L, tram_rocks_source); }

static int runtime_run_module(lua_State *L, const char *source) {
  luaL_requiref(L, "tram", luaopen_tram, 0);
  runtime_push_chunk(L, source);
  lua_call(L, 0, 1);
  return 1;
}

int luaopen_tram_cqueues(lua_State *L) { return runtime_run_module(L, tram_cqueues_source); }
int luaopen_tram_luv(lua_State *L) { return runtime_run_module(L, tram_luv_source); }

void runtime_preload_modules(lua_State *L) {
  static const luaL_Reg modules[] = {
      {"tram.cqueues", luaopen_tram_cqueues}, {"tram.luv", luaopen_tram_luv}, {NULL, NULL}};
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  luaL_setfuncs(L, modules, 0);
  lua_pop(L, 1);
}

static int runtime_unpack(lua_State *L) {
  lua_getfield(L, 1, "n");
  int count = (int)lua_tointeger(L, -1);
  luaL_checkstack(L, count, "too many results");
  for (int i = 1; i <= count; i++) lua_rawgeti(L, 1, i);
  return count;
}

/* Pops a table of C functions into the core's table below it. Those that the runtime only calls as
 * its last step need no wrapper, and with one, a chain of such calls would fill the stack. */
static void runtime_add_to_core(lua_State *L) {
  static const char *const called_last[] = {"atomic", "continue", "resume_call"};
  for (size_t i = 0; i < sizeof called_last / sizeof *called_last; i++) {
    if (lua_getfield(L, -1, called_last[i]) != LUA_TNIL) {
      lua_setfield(L, -3, called_last[i]);
      lua_pushnil(L);
    }
    lua_setfield(L, -2, called_last[i]);
  }
  wrap_fields(L);
  for (lua_pushnil(L); lua_next(L, -2);) lua_setfield(L, -4, lua_tostring(L, -2));
  lua_pop(L, 1);
}

/* Its arguments are the core's table and the runtime's. */
static int runtime_load_scheduler(lua_State *L) {
  static const luaL_Reg functions[] = {{"unpack", runtime_unpack}, {NULL, NULL}};
  const char *const sources[] = {tram_scheduler_source, tram_suspend_source, tram_task_source,
                                 tram_loop_source, NULL};
  lua_pushvalue(L, 1);
  luaL_setfuncs(L, functions, 0);
  lua_pushcfunction(L, open_module);
  lua_call(L, 0, 1);
  lua_setfield(L, -2, "tram");
  lua_newtable(L);
  coroutine_open_core(L);
  park_open_core(L);
  task_open_core(L);
  runtime_add_to_core(L);
  for (const char *const *source = sources; *source; source++) {
    runtime_push_chunk(L, *source);
    lua_pushvalue(L, 1);
    compat_set_environment(L);
    lua_pushvalue(L, 1);
    lua_pushvalue(L, 2);
    lua_call(L, 2, 0);
  }
  return 0;
}

/* The registry's key for the runtime's table, and the marker of a tail call. */
static char runtime_key;

static int runtime_raise_again(lua_State *L) {
  lua_settop(L, 1);
  return traceback_raise_again(L);
}

static int runtime_traceback(lua_State *L) {
  traceback_push(L, 1);
  return 1;
}

static COLD void runtime_build(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"note_traceback", traceback_note},         {"raise_again", runtime_raise_again},
      {"load_scheduler", runtime_load_scheduler}, {"raise_noted", traceback_raise_noted},
      {"traceback", runtime_traceback},           {NULL, NULL}};
  compat_push_libraries(L); /* a host may have left them out, and a script may change them */
  luaL_setfuncs(L, functions, 0);
  lua_pushlightuserdata(L, &runtime_key);
  lua_setfield(L, -2, "TAIL_CALL");
  runtime_push_chunk(L, tram_runtime_source);
  lua_pushvalue(L, -2);
  compat_set_environment(L);
  lua_pushvalue(L, -2);
  lua_call(L, 1, 1);
  /* Wrapping needs the runtime, so on LuaJIT that is published first. Nothing can use it before
   * the module has opened. */
  if (COMPAT_LUAJIT) {
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, &runtime_key);
  }
  lua_insert(L, -2);
  lua_newtable(L);
  atomic_open_core(L);
  defer_open_core(L);
  lock_open_core(L);
  table_open_core(L);
  ticket_open_core(L);
  runtime_add_to_core(L);
  lua_pop(L, 1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &runtime_key);
}

void runtime_open(lua_State *L) {
  if (COMPAT_LUAJIT) runtime_build(L);
}

void runtime_load(lua_State *L) {
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &runtime_key) == LUA_TNIL) runtime_build(L);
  lua_pop(L, 1);
}

void runtime_push(lua_State *L, const char *name) {
  runtime_load(L);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &runtime_key);
  lua_getfield(L, -1, name);
  lua_remove(L, -2);
}

void runtime_push_ffi_chunk(lua_State *L) {
  runtime_push_chunk(L, tram_luajit_source);
  runtime_push(L, "core");
  compat_set_environment(L);
}

int runtime_tail_call(lua_State *L, const char *name, int first, bool trampolined) {
  int count = lua_gettop(L) - first + 1;
  if (first > 1) lua_rotate(L, 1, count); /* an empty stack has no index 1 */
  lua_settop(L, count);
  runtime_load(L);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &runtime_key);
  trampolined |= COMPAT_LUAJIT;
  if (!trampolined) lua_getfield(L, count + 1, "trampoline");
  lua_pushlightuserdata(L, &runtime_key);
  lua_getfield(L, count + 1, name);
  lua_remove(L, count + 1);
  lua_rotate(L, 1, lua_gettop(L) - count);
  if (!trampolined) compat_call_yieldably(L);
  return lua_gettop(L);
}

/* A guard's __gc and __close, whose upvalue is its release. That may commit, which nothing must do
 * beside an irrevocable attempt. So then the guard goes to a new one, to wait for a later cycle. */
static int runtime_release_guard(lua_State *L) {
  lua_settop(L, 1);
  if (lua_rawlen(L, 1) == 0 && lua_getuservalue(L, 1) == LUA_TTABLE) {
    lua_rawgeti(L, 2, 1);
    lua_replace(L, 1);
    lua_settop(L, 1);
  }
  lua_CFunction release = lua_tocfunction(L, lua_upvalueindex(1));
  if (!tx_thread_is_irrevocable()) return release(L);
  runtime_new_guard(L, 0, release);
  lua_createtable(L, 1, 0);
  lua_pushvalue(L, 1);
  lua_rawseti(L, -2, 1);
  lua_setuservalue(L, -2);
  return 0;
}

void *runtime_new_guard(lua_State *L, size_t size, lua_CFunction release) {
  void *guard = memset(lua_newuserdata(L, size), 0, size);
  const void *key = (const void *)(uintptr_t)release;
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_createtable(L, 0, 2);
    lua_pushcfunction(L, release);
    lua_pushcclosure(L, runtime_release_guard, 1);
    lua_pushvalue(L, -1);
    lua_setfield(L, -3, "__gc");
    lua_setfield(L, -2, "__close");
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, key);
  }
  lua_setmetatable(L, -2);
  return guard;
}
