#include "start.h"

#include "../call/slice.h"
#include "../lanes/coroutine.h"
#include "../vm/arguments.h"
#include "../vm/context.h"
#include "../vm/script.h"
#include "host_call.h"
#include "loop.h"
#include "loop_bell.h"
#include "park.h"
#include "scheduler.h"
#include "task.h"

SCRIPT_SOURCE(tram_scheduler_source, "csrc/lua/tasks/scheduler.lua");
SCRIPT_SOURCE(tram_park_source, "csrc/lua/tasks/park.lua");
SCRIPT_SOURCE(tram_task_source, "csrc/lua/tasks/task.lua");
SCRIPT_SOURCE(tram_loop_source, "csrc/lua/tasks/loop.lua");

static void start_open_script(lua_State *L) {
  lua_pushcfunction(L, slice_return_arguments);
  lua_setfield(L, -2, "paced");
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_setfield(L, -2, "loaded");
  state_push_module(L);
  lua_setfield(L, -2, "tram");
  coroutine_open_script(L);
  scheduler_open_script(L);
  park_open_script(L);
  task_open_script(L);
  host_call_open_script(L);
  loop_open_script(L);
  loop_bell_open_script(L);
  lua_pushglobaltable(L);
  lua_setfield(L, -2, "globals");
}

static const struct script start_script = {
    start_open_script,
    {tram_scheduler_source, tram_park_source, tram_task_source, tram_loop_source}};

static int start_call(lua_State *L, const char *name) {
  state_of(L)->hooks.scheduler = &start_script;
  return script_tail_call(L, &start_script, name, 1, false);
}

static int start_task(lua_State *L, const char *name) {
  check_callable(L, 1);
  if (context_tx(L)->depth)
    return luaL_error(L, "cannot start a task inside a transaction, which may rerun; start it from "
                         "tram.atomic_defer");
  return start_call(L, name);
}

static int start_go(lua_State *L) { return start_task(L, "go"); }

static int start_run(lua_State *L) {
  if (compat_in_finalizer(L) || tx_is_autonomous(context_tx(L)))
    return luaL_error(L,
                      "tram.run cannot be called from a finalizer, or a module loaded for a value");
  return start_task(L, "run");
}

static int start_loop(lua_State *L) { return start_call(L, "loop"); }

void start_open(lua_State *L) {
  static const luaL_Reg functions[] = {
      {"run", start_run}, {"go", start_go}, {"loop", start_loop}, {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}
