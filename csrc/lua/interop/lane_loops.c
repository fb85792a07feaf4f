#include "lane_loops.h"

#include "../../os/library.h"
#include "../call/cancelled.h"
#include "../lanes/cancel.h"
#include "../transfer/handle.h"
#include "../vm/context.h"
#include "../vm/script.h"

#include <math.h>

/* ---- luv's callbacks. These are from its header, luv.h. ---- */

typedef int luv_pcall(lua_State *L, int arguments, int results, int flags);
typedef void luv_set_pcall(lua_State *L, luv_pcall *pcall);
enum { LUV_NO_TRACEBACK = 2 };

static THREAD_LOCAL luv_pcall *lane_loops_luv_pcall;

static int lane_loops_add_traceback(lua_State *L) {
  if (lua_isstring(L, 1)) luaL_traceback(L, L, lua_tostring(L, 1), 1);
  return 1;
}

/* Once the lane is cancelled, an error only ends the callback; the cancellation is then raised
 * anew, in the next one or after the loop. Until then an error goes to luv's own function. */
static int lane_loops_call_back(lua_State *L, int arguments, int results, int flags) {
  int handler = lua_gettop(L) - arguments;
  tram_tx *tx = tx_of_thread;
  /* luv runs its loop again as the state closes, where a callback could keep it going for ever. */
  if (tx && tx_is_cancelled(tx) && !cancel_own_lane) return lua_settop(L, handler - 1), -LUA_ERRRUN;
  if (!tx || !lua_checkstack(L, 2)) return lane_loops_luv_pcall(L, arguments, results, flags);
  lua_pushcfunction(L, lane_loops_add_traceback);
  lua_insert(L, handler);
  lua_State *aimed = cancel_aim(L);
  cancel_check(L, tx);
  int status = lua_pcall(L, arguments, results, flags & LUV_NO_TRACEBACK ? 0 : handler);
  cancel_aim(aimed);
  lua_remove(L, handler);
  if (status != LUA_OK && !tx_is_cancelled(tx)) {
    lua_pushcfunction(L, lua_error);
    lua_insert(L, -2);
    return lane_loops_luv_pcall(L, 1, 0, flags | LUV_NO_TRACEBACK);
  }
  if (status != LUA_OK) {
    lua_pop(L, 1);
    tx_owner(tx)->delivery.raised = false;
  }
  if (aimed) cancel_check(aimed, tx);
  return status == LUA_OK ? lua_gettop(L) - handler + 1 : -status;
}

static char lane_loops_run_key; /* in the registry: luv's own uv.run */

/* As a state closes, luv frees a handle that is closing, and then runs the loop that has it. */
static int lane_loops_finish_closing(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &lane_loops_run_key);
  lua_pushliteral(L, "nowait");
  lua_call(L, 1, 0);
  return 0;
}

/* Its argument is uv.run. Returns whether luv lets us take its callbacks. */
static int lane_loops_take_callbacks(lua_State *L) {
  const void *code = (const void *)(uintptr_t)lua_tocfunction(L, 1);
  luv_set_pcall *set = (luv_set_pcall *)library_find(code, "luv_set_callback");
  lane_loops_luv_pcall = (luv_pcall *)library_find(code, "luv_cfpcall");
  compat_keep_cfunction(L, lane_loops_add_traceback);
  compat_keep_cfunction(L, lua_error);
  compat_keep_cfunction(L, lane_loops_finish_closing);
  if (set && lane_loops_luv_pcall) {
    lua_rawsetp(L, LUA_REGISTRYINDEX, &lane_loops_run_key);
    set(L, lane_loops_call_back);
    state_of(L)->hooks.settle_loop = lane_loops_finish_closing;
  }
  lua_pushboolean(L, set && lane_loops_luv_pcall);
  return 1;
}

/* ---- For the script ---- */

static int lane_loops_cancel_fd(lua_State *L) {
  int fd, error = thread_cancel_fd(context_tx(L)->thread, &fd);
  if (error)
    return luaL_error(L, "cannot make a descriptor for the event loop: %s", strerror(error));
  lua_pushinteger(L, fd);
  return 1;
}

static int lane_loops_must_stop(lua_State *L) {
  lua_pushboolean(L, tx_must_stop(context_tx(L)));
  return 1;
}

static int lane_loops_is_pending(lua_State *L) {
  lua_pushboolean(L, cancelled_is_pending(context_tx(L)));
  return 1;
}

static int lane_loops_raise_cancelled(lua_State *L) { raise_status(L, TRAM_ECANCELLED); }

static int lane_loops_shield(lua_State *L) {
  context_tx(L)->thread->own.shields += (unsigned)lua_tointeger(L, 1);
  return 0;
}

/* Its arguments are two descriptors, and seconds or nil. */
static int lane_loops_wait(lua_State *L) {
  wake_fd_wait((int)lua_tointeger(L, 1), (int)lua_tointeger(L, 2), luaL_optnumber(L, 3, INFINITY));
  return 0;
}

static int lane_loops_follow(lua_State *L) {
  if (lua_isthread(L, 1)) cancel_follow(L, 1);
  return 0;
}

static int lane_loops_is_cancelled(lua_State *L) {
  lua_pushboolean(L, tx_is_cancelled(context_tx(L)));
  return 1;
}

static void lane_loops_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"take_callbacks", lane_loops_take_callbacks},
                                       {"cancel_fd", lane_loops_cancel_fd},
                                       {"must_stop", lane_loops_must_stop},
                                       {"is_pending", lane_loops_is_pending},
                                       {"is_cancelled", lane_loops_is_cancelled},
                                       {"raise_cancelled", lane_loops_raise_cancelled},
                                       {"shield", lane_loops_shield},
                                       {"wait", lane_loops_wait},
                                       {"follow", lane_loops_follow},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
}

SCRIPT_SOURCE(tram_lane_loops_source, "csrc/lua/interop/lane_loops.lua");
static const struct script lane_loops_script = {lane_loops_open_script, {tram_lane_loops_source}};

/* ---- Noticing ---- */

static bool lane_loops_is_loop(lua_State *L, int name) {
  const char *text = lua_type(L, name) == LUA_TSTRING ? lua_tostring(L, name) : "";
  return strcmp(text, "luv") == 0 || strcmp(text, "cqueues") == 0;
}

/* (table, name, module): the __newindex of package.loaded, and of any copy of that. */
static int lane_loops_store(lua_State *L) {
  luaL_checktype(L, 1, LUA_TTABLE);
  lua_settop(L, 3);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_rawequal(L, 1, 4) && lane_loops_is_loop(L, 2)) {
    /* LuaJIT first marks a module as loading, after which the module would be stored unseen. */
    if (COMPAT_LUAJIT && (lua_isuserdata(L, 3) || lua_type(L, 3) == LUA_TNUMBER)) return 0;
    script_push_export(L, &lane_loops_script, "notice");
    lua_pushvalue(L, 2);
    lua_pushvalue(L, 3);
    lua_call(L, 2, 0);
  }
  lua_settop(L, 3);
  lua_rawset(L, 1);
  return 0;
}

void lane_loops_open(lua_State *L) {
  static const luaL_Reg events[] = {{"__newindex", lane_loops_store}, {NULL, NULL}};
  if (!tx_of_thread || !tx_of_thread->thread->name) return;
  int top = lua_gettop(L);
  /* Listed as a handle's methods are, it lets package.loaded cross to other lanes. */
  handle_push_kinds(L);
  luaL_getsubtable(L, -1, "package.loaded");
  luaL_getsubtable(L, -1, "__index");
  luaL_setfuncs(L, events, 0);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (!lua_getmetatable(L, -1)) {
    lua_pushvalue(L, -2);
    lua_setmetatable(L, -2);
  }
  lua_settop(L, top);
}
