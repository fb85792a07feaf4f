#include "open.h"

#include "../../include/tram_lua.h"
#include "../call/atomic.h"
#include "../call/blocking.h"
#include "../call/cancelled.h"
#include "../call/defer.h"
#include "../interop/ffi.h"
#include "../interop/lane_loops.h"
#include "../interop/lualanes.h"
#include "../lanes/diagnostics.h"
#include "../lanes/ordered_for.h"
#include "../lanes/pool.h"
#include "../lanes/spawn.h"
#include "../objects/barrier.h"
#include "../objects/cond.h"
#include "../objects/lock.h"
#include "../objects/named.h"
#include "../objects/parcel.h"
#include "../objects/promise.h"
#include "../objects/queue.h"
#include "../objects/semaphore.h"
#include "../objects/table.h"
#include "../objects/table_cache.h"
#include "../objects/var.h"
#include "../tasks/start.h"
#include "../transfer/encode.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "info.h"

static void open_undo(lua_State *L) {
  if (tx_of_thread) thread_unpin(tx_of_thread->thread);
  lane_group_close(L);
  handle_close(L);
  table_cache_close(state_of(L));
  reclaim_now();
}

/* These two may be called first, since LuaLanes copies package.preload to its lanes. */

static int open_pool(lua_State *L) {
  open_module(L);
  pool_push_class(L);
  return 1;
}

static int open_ordered_for(lua_State *L) {
  open_module(L);
  ordered_for_push_script(L);
  return 1;
}

static void open_preload(lua_State *L) {
  static const luaL_Reg loaders[] = {{"tram.cqueues", luaopen_tram_cqueues},
                                     {"tram.luv", luaopen_tram_luv},
                                     {"tram.copas", luaopen_tram_copas},
                                     {"tram.haproxy", luaopen_tram_haproxy},
                                     {"tram.nginx", luaopen_tram_nginx},
                                     {"tram.tarantool", luaopen_tram_tarantool},
                                     {POOL_MODULE, open_pool},
                                     {ORDERED_FOR_MODULE, open_ordered_for},
                                     {NULL, NULL}};
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  luaL_setfuncs(L, loaders, 0);
  lua_pop(L, 1);
}

int open_module(lua_State *L) {
  static void (*const parts[])(lua_State *) = {
      handle_open,    transfer_open,    call_open,        wait_open,       linfo_open,
      cancelled_open, atomic_open,      blocking_open,    defer_open,      lvar_open,
      lqueue_open,    ltable_open,      llock_open,       lsemaphore_open, lcond_open,
      lbarrier_open,  lpromise_open,    named_open,       parcel_open,     spawn_open,
      pool_open,      ordered_for_open, diagnostics_open, start_open,      wrap_fields,
      ffi_open,       open_preload,     lane_loops_open,  lualanes_open};
  /* A second `require`, after package.loaded was cleared, must not orphan the state's lanes. */
  if (state_push_module(L)) return 1;

  compat_open(L);
  /* LuaJIT needs it for its wrappers, and for what compat_push_libraries prepares. */
  if (COMPAT_LUAJIT) script_load(L, &script_trampoline);
  if (!tram_engine())
    return luaL_error(L, "TRAM_ENGINE=%s: %s", getenv("TRAM_ENGINE"), tram_strerror(TRAM_EENGINE));
  struct hooks *hooks = &state_open(L)->hooks;
  hooks->open_module = open_module;
  hooks->close = open_undo;
  lua_createtable(L, 0, 32);
  for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) parts[i](L);
  state_set_module(L);
  return 1;
}
