#include "script.h"

#include "traceback.h"

#include <stdlib.h>
#include <string.h>

SCRIPT_SOURCE(tram_trampoline_source, "csrc/lua/vm/trampoline.lua");

/* The registry's key for the scripts' globals, and the marker of a tail call. */
static char script_key;

static int script_raise_again(lua_State *L) {
  lua_settop(L, 1);
  return traceback_raise_again(L);
}

static int script_traceback(lua_State *L) {
  traceback_push(L, 1);
  return 1;
}

static void script_open_trampoline(lua_State *L) {
  static const luaL_Reg functions[] = {{"note_traceback", traceback_note},
                                       {"raise_again", script_raise_again},
                                       {"raise_noted", traceback_raise_noted},
                                       {"traceback", script_traceback},
                                       {NULL, NULL}};
  compat_push_libraries(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &script_key);
  luaL_setfuncs(L, functions, 0);
  lua_pushlightuserdata(L, &script_key);
  lua_setfield(L, -2, "TAIL_CALL");
  lua_pushboolean(L, COMPAT_LUAJIT);
  lua_setfield(L, -2, "is_luajit");
  lua_pushliteral(L, TRACEBACK_MISSING);
  lua_setfield(L, -2, "NO_TRACEBACK");
}

INTERNAL_DEFINE const struct script script_trampoline = {script_open_trampoline,
                                                         {tram_trampoline_source}};

struct script_room {
  char *bytes; /* NULL while it is only measured */
  size_t size;
};

static int script_write(lua_State *L, const void *bytes, size_t size, void *arg) {
  struct script_room *room = arg;
  (void)L;
  if (room->bytes && size) memcpy(room->bytes + room->size, bytes, size);
  room->size += size;
  return 0;
}

void script_push_bytecode(lua_State *L, int index) {
  struct script_room room = {NULL, 0};
  lua_pushvalue(L, index);
  lua_dump(L, script_write, &room, false);
  room = (struct script_room){lua_newuserdata(L, room.size), 0};
  lua_insert(L, -2);
  lua_dump(L, script_write, &room, false);
  lua_pop(L, 1);
}

/* Every lane loads some of the sources, so the process keeps each one's bytecode. */
struct script_compiled {
  const struct script_compiled *next;
  const char *source;
  size_t size;
  char bytes[];
};

static _Atomic(const struct script_compiled *) script_all_compiled;

void script_compile(lua_State *L, const char *source) {
  const struct script_compiled *known = atomic_load(&script_all_compiled);
  while (known && known->source != source) known = known->next;
  if (known ? luaL_loadbuffer(L, known->bytes, known->size, SCRIPT_CHUNK_NAME)
            : luaL_loadbuffer(L, source, strlen(source), SCRIPT_CHUNK_NAME))
    lua_error(L);
  if (known) return;
  script_push_bytecode(L, -1);
  size_t size = lua_rawlen(L, -1);
  struct script_compiled *compiled = malloc(sizeof *compiled + size);
  if (compiled) {
    *compiled = (struct script_compiled){atomic_load(&script_all_compiled), source, size};
    memcpy(compiled->bytes, lua_touserdata(L, -1), size);
    while (!atomic_compare_exchange_weak(&script_all_compiled, &compiled->next, compiled)) continue;
  }
  lua_pop(L, 1);
}

/* The exports appear all at once, since memory may run out on the way. */
static COLD void script_run(lua_State *L, const struct script *script) {
  luaL_checkstack(L, LUA_MINSTACK, NULL);
  int native = lua_gettop(L) + 1, exports = native + 1, base = native + 2;
  lua_newtable(L);
  lua_newtable(L);
  if (script == &script_trampoline)
    lua_pushnil(L);
  else
    script_push(L, &script_trampoline);
  lua_pushvalue(L, native);
  script->open(L);
  lua_settop(L, base);
  for (size_t i = 0; i < sizeof script->sources / sizeof *script->sources && script->sources[i];
       i++) {
    script_compile(L, script->sources[i]);
    lua_rawgetp(L, LUA_REGISTRYINDEX, &script_key);
    compat_set_environment(L);
    for (int argument = native; argument <= base; argument++) lua_pushvalue(L, argument);
    lua_call(L, 3, 0);
  }
  lua_pushvalue(L, exports);
  lua_rawsetp(L, LUA_REGISTRYINDEX, script);
  lua_settop(L, exports);
  lua_remove(L, native);
}

void script_push(lua_State *L, const struct script *script) {
  if (likely(script_push_if_loaded(L, script) != LUA_TNIL)) return;
  lua_pop(L, 1);
  script_run(L, script);
}

void script_push_export(lua_State *L, const struct script *script, const char *name) {
  script_push(L, script);
  lua_getfield(L, -1, name);
  lua_remove(L, -2);
}

void script_load(lua_State *L, const struct script *script) {
  script_push(L, script);
  lua_pop(L, 1);
}

int script_tail_call(lua_State *L, const struct script *script, const char *name, int first,
                     bool trampolined) {
  int count = lua_gettop(L) - first + 1;
  if (first > 1) lua_rotate(L, 1, count); /* an empty stack has no index 1 */
  lua_settop(L, count);
  luaL_checkstack(L, 4, NULL);
  trampolined |= COMPAT_LUAJIT;
  if (!trampolined) script_push_export(L, &script_trampoline, "trampoline");
  lua_pushlightuserdata(L, &script_key);
  script_push_export(L, script, name);
  lua_rotate(L, 1, lua_gettop(L) - count);
  if (!trampolined) compat_call_yieldably(L);
  return lua_gettop(L);
}
