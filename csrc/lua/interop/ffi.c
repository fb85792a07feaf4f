#include "ffi.h"

#include "../../data/queue.h"
#include "../call/ffi_call.h"
#include "../vm/script.h"
#include "../vm/wrap.h"

/* ---- The methods ---- */

static inline int ffi_get_step(tram_tx *tx, void *var, double *number, void *none) {
  (void)none;
  value_t value;
  if (!var_get(tx, var, &value)) return TRAM_EUNWIND;
  return ffi_number_of(value, number) ? 0 : FFI_DECLINED;
}

static inline int ffi_set_step(tram_tx *tx, void *var, double *number, void *none) {
  (void)none;
  value_t value;
  if (!ffi_value_of(*number, &value)) return FFI_DECLINED;
  return var_set(tx, var, value) ? 0 : TRAM_EUNWIND;
}

static inline int ffi_add_step(tram_tx *tx, void *var, double *number, void *none) {
  (void)none;
  value_t old;
  double old_number;
  if (!var_get(tx, var, &old)) return TRAM_EUNWIND;
  if (!ffi_number_of(old, &old_number)) return FFI_DECLINED;
  value_t sum = value_is_small_integer(old) && compat_is_whole(*number)
                    ? value_of_integer(value_integer(old) + (int64_t)*number)
                    : value_of_float(old_number + *number);
  if (!ffi_is_unboxed(sum)) return FFI_DECLINED;
  ffi_number_of(sum, number);
  return cell_replace(tx, &((struct var *)var)->cell, old, sum) ? 0 : TRAM_EUNWIND;
}

static inline int ffi_put_step(tram_tx *tx, void *queue, double *number, void *none) {
  (void)none;
  value_t item;
  return ffi_value_of(*number, &item) ? queue_put(tx, queue, item) : FFI_DECLINED;
}

static inline int ffi_take_step(tram_tx *tx, void *queue, double *number, void *none) {
  (void)none;
  value_t item = VALUE_NIL;
  tx_owner(tx)->delivery.takes_items = true;
  int result = queue_get(tx, queue, &item, false);
  if (result) return result;
  return ffi_number_of(item, number) ? queue_get(tx, queue, &item, true) : FFI_DECLINED;
}

#define FFI_METHOD(name)                                                                           \
  static double ffi_##name(lua_State *L, const struct handle *self, double number) {               \
    return ffi_run(L, self, ffi_##name##_step, number, NULL);                                      \
  }
FFI_METHOD(get)
FFI_METHOD(set)
FFI_METHOD(add)
FFI_METHOD(put)
FFI_METHOD(take)
#undef FFI_METHOD

/* ---- Setting up ---- */

/* The registry's key for the thread that the methods get. The one that opened the module may go. */
static char ffi_thread_key;

static void ffi_set_pointer(lua_State *L, const char *name, uintptr_t address) {
  lua_pushlightuserdata(L, (void *)address);
  lua_setfield(L, -2, name);
}

/* Its arguments are a method's wrapper, and what takes its place. */
static int ffi_replace(lua_State *L) {
  wrap_replace(L, wrap_to_cfunction(L, 1));
  return 0;
}

static void ffi_open_script(lua_State *L) {
  ffi_set_pointer(L, "get", (uintptr_t)ffi_get);
  ffi_set_pointer(L, "set", (uintptr_t)ffi_set);
  ffi_set_pointer(L, "add", (uintptr_t)ffi_add);
  ffi_set_pointer(L, "put", (uintptr_t)ffi_put);
  ffi_set_pointer(L, "take", (uintptr_t)ffi_take);
  lua_State *thread = lua_newthread(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &ffi_thread_key);
  ffi_set_pointer(L, "thread", (uintptr_t)thread);
  lua_pushcfunction(L, ffi_replace);
  lua_setfield(L, -2, "replace");
  lua_rawgetp(L, LUA_REGISTRYINDEX, &var_type);
  lua_setfield(L, -2, "Var");
  lua_rawgetp(L, LUA_REGISTRYINDEX, &queue_type);
  lua_setfield(L, -2, "Queue");
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_setfield(L, -2, "loaded");
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  lua_setfield(L, -2, "preload");
}

SCRIPT_SOURCE(tram_ffi_source, "csrc/lua/interop/ffi.lua");

void ffi_open(lua_State *L) {
  static const struct script script = {ffi_open_script, {tram_ffi_source}};
  const char *setting = COMPAT_LUAJIT ? getenv("TRAM_FFI") : "0";
  if (setting && strcmp(setting, "0") == 0)
    lua_pushboolean(L, false);
  else
    script_push_export(L, &script, "is_installed");
  state_of(L)->tables_await_ffi = lua_toboolean(L, -1);
  lua_setfield(L, -2, "uses_ffi");
}
