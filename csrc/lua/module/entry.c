/* The ways into the binding: the module's loader, and the rest of tram_lua.h. Each first makes sure
 * that it has the right Lua, and that the process keeps to one copy of Tram (see os/copies.h). */
#include "../../include/tram_lua.h"
#include "../../os/copies.h"
#include "../call/call.h"
#include "../vm/script.h"
#include "open.h"

#include <stdio.h>
#include <string.h>

const struct copy copy_own = {TRAM_VERSION, LUA_VERSION_NUM, compat_lacks, open_module};

static const struct copy *entry_first;

/* Why this copy cannot serve Lua, not even through the first; empty if it can. */
static char entry_refusal[1024];

#define ENTRY_REFUSE(...) (void)snprintf(entry_refusal, sizeof entry_refusal, "tram: " __VA_ARGS__)

static void entry_examine(void) {
  copy_stay_loaded();
  const struct copy *first = entry_first = copy_first();
  const char *own_path = copy_path(&copy_own), *first_path = copy_path(first);
  const char *lacked = compat_lacks();
  if (lacked)
    ENTRY_REFUSE("%s was built for " COMPAT_NAME ", but cannot find its %s; link that version of "
                 "Lua, and if statically, with -Wl,-u,%s",
                 own_path, lacked, lacked);
  else if (!first->open)
    ENTRY_REFUSE(
        "a process can run only one Tram, and the one in %s was built without Lua; rebuild "
        "it with Lua's headers",
        first_path);
  else if (strcmp(first->version, TRAM_VERSION) != 0 || first->lua_version != LUA_VERSION_NUM)
    ENTRY_REFUSE("a process can run only one Tram, but %s has %s for Lua %d.%d, and %s has "
                 "%s for " COMPAT_NAME,
                 first_path, first->version, first->lua_version / 100, first->lua_version % 100,
                 own_path, TRAM_VERSION);
  else if ((lacked = first->lacks()))
    ENTRY_REFUSE(
        "a process can run only one Tram, and the one in %s cannot find Lua's %s; link Lua "
        "to the program that links it",
        first_path, lacked);
}

/* Raises if there is a refusal. Where Lua is so far out of reach that not even that can be done, it
 * prints the refusal and returns false. */
static bool entry_admit(lua_State *L) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, entry_examine);
  if (likely(!*entry_refusal)) {
    luaL_checkversion(L);
    return true;
  }
  compat_raise_in_any_lua(L, entry_refusal);
  fprintf(stderr, "%s\n", entry_refusal);
  return false;
}

int luaopen_tram(lua_State *L) { return entry_admit(L) ? entry_first->open(L) : 0; }

SCRIPT_SOURCE(tram_cqueues_source, "lua/tram/cqueues.lua");
SCRIPT_SOURCE(tram_luv_source, "lua/tram/luv.lua");
SCRIPT_SOURCE(tram_copas_source, "lua/tram/copas.lua");
SCRIPT_SOURCE(tram_haproxy_source, "lua/tram/haproxy.lua");
SCRIPT_SOURCE(tram_nginx_source, "lua/tram/nginx.lua");
SCRIPT_SOURCE(tram_tarantool_source, "lua/tram/tarantool.lua");

static int entry_run_adapter(lua_State *L, const char *source) {
  luaL_requiref(L, "tram", luaopen_tram, 0);
  script_compile(L, source);
  lua_call(L, 0, 1);
  return 1;
}

int luaopen_tram_cqueues(lua_State *L) { return entry_run_adapter(L, tram_cqueues_source); }
int luaopen_tram_luv(lua_State *L) { return entry_run_adapter(L, tram_luv_source); }
int luaopen_tram_copas(lua_State *L) { return entry_run_adapter(L, tram_copas_source); }
int luaopen_tram_haproxy(lua_State *L) { return entry_run_adapter(L, tram_haproxy_source); }
int luaopen_tram_nginx(lua_State *L) { return entry_run_adapter(L, tram_nginx_source); }
int luaopen_tram_tarantool(lua_State *L) { return entry_run_adapter(L, tram_tarantool_source); }

/* A later copy cannot pass these calls on: its caller would go on to use the object with that
 * copy's clock. */
static void entry_admit_objects(lua_State *L) {
  if (!entry_admit(L)) abort(); /* as Lua does for an error that has nowhere to go */
  if (entry_first != &copy_own)
    luaL_error(L,
               "tram: Lua uses the Tram in %s, so the one in %s cannot share objects with it; link "
               "both to the shared libtram",
               copy_path(entry_first), copy_path(&copy_own));
}

void tram_lua_push(lua_State *L, void *object) {
  entry_admit_objects(L);
  if (!object) luaL_error(L, "tram_lua_push: the object is NULL");
  luaL_checkstack(L, 2, NULL);
  lua_pushcfunction(L, open_module);
  lua_call(L, 0, 0);
  handle_push(L, object);
  context_tx(L);
  gc_pace(L, state_of(L)); /* for what C has put in objects */
}

void *tram_lua_test(lua_State *L, int index, const char *kind) {
  entry_admit_objects(L);
  const struct handle *handle = handle_test(L, index);
  struct shared *object = handle ? handle->object : NULL;
  /* tram.cancelled has a handle, but nothing that C could do with it. */
  if (!object || !object->type->observe) return NULL;
  return !kind || strcmp(object->type->name, kind) == 0 ? object : NULL;
}

void *tram_lua_check(lua_State *L, int index, const char *kind) {
  void *object = tram_lua_test(L, index, kind);
  if (!object) handle_refuse(L, index, &(struct shared_type){.name = kind ? kind : "Tram object"});
  return object;
}
