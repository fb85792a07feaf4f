#include "ffi.h"

#include "../../data/queue.h"
#include "../../data/table.h"
#include "../call/ffi_call.h"
#include "../vm/script.h"
#include "../vm/wrap.h"

/* A step's `extra` is one of these; or the bytes of a string to store, whose size is the number.
 * It is what is found in place of a number. A state has one of these, which ffi.lua declares too.
 */
struct ffi_found {
  int32_t size;  /* of the last string */
  bool is_other; /* it was neither; ffi.lua clears this */
  char bytes[1020];
};

/* ---- Strings. A call that has copied one out returns infinity, which is not one of those. ---- */

static NOINLINE bool ffi_note_found(value_t value, struct ffi_found *found) {
  char scratch[SHORT_STRING_MAX];
  size_t size = SIZE_MAX;
  const char *bytes = value_kind(value) == KIND_STRING ? value_string(value, scratch, &size) : "";
  if ((found->is_other = size > sizeof found->bytes)) return false;
  found->size = (int32_t)size;
  memcpy(found->bytes, bytes, size);
  return true;
}

/* The ordinary method runs the collector when that is due. */
INLINE int ffi_store_string(tram_tx *tx, struct shared *object, const char *bytes, double size,
                            int (*store)(tram_tx *, void *, value_t)) {
  value_t value = growth_is_due(tx) ? VALUE_NO_MEMORY : value_of_string(bytes, (size_t)size);
  if (value == VALUE_NO_MEMORY) return FFI_DECLINED;
  size_t weight = value_weight(value);
  int result = store(tx, object, value);
  if (result) return value_release(value), result;
  if (weight) shared_reweigh(object, weight);
  growth_add(tx, weight);
  return tx_adopt_value(tx, value) ? 0 : TRAM_EUNWIND;
}

static int ffi_store_in_var(tram_tx *tx, void *var, value_t value) {
  return var_set(tx, var, value) ? 0 : TRAM_EUNWIND;
}

static int ffi_store_in_queue(tram_tx *tx, void *queue, value_t value) {
  return queue_put(tx, queue, value);
}

static inline int ffi_set_string_step(tram_tx *tx, void *var, double *size, void *bytes) {
  return ffi_store_string(tx, var, bytes, *size, ffi_store_in_var);
}

static inline int ffi_put_string_step(tram_tx *tx, void *queue, double *size, void *bytes) {
  return ffi_store_string(tx, queue, bytes, *size, ffi_store_in_queue);
}

/* Making a Lua string can fail, so that comes first. This then takes the item, if it is still that.
 */
static inline int ffi_take_string_step(tram_tx *tx, void *queue, double *size, void *bytes) {
  char scratch[SHORT_STRING_MAX];
  value_t item = VALUE_NIL;
  int result = queue_get(tx, queue, &item, false);
  if (result) return result;
  size_t own_size;
  const char *own = value_kind(item) == KIND_STRING ? value_string(item, scratch, &own_size) : NULL;
  bool is_same = own && own_size == (size_t)*size && memcmp(own, bytes, own_size) == 0;
  return is_same ? queue_get(tx, queue, &item, true) : FFI_DECLINED;
}

/* ---- The methods ---- */

static inline int ffi_get_step(tram_tx *tx, void *var, double *number, void *found) {
  value_t value;
  if (!var_get(tx, var, &value)) return TRAM_EUNWIND;
  if (likely(ffi_number_of(value, number))) return 0;
  *number = INFINITY;
  return ffi_note_found(value, found) ? 0 : FFI_DECLINED;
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

static inline int ffi_take_step(tram_tx *tx, void *queue, double *number, void *found) {
  value_t item = VALUE_NIL;
  tx_owner(tx)->delivery.takes_items = true;
  int result = queue_get(tx, queue, &item, false);
  if (result) return result;
  if (likely(ffi_number_of(item, number))) return queue_get(tx, queue, &item, true);
  *number = INFINITY;
  return ffi_note_found(item, found) ? 0 : FFI_DECLINED;
}

static inline int ffi_count_step(tram_tx *tx, void *table, double *number, void *none) {
  (void)none;
  uint64_t count = 0;
  int result = table_count(tx, table, &count);
  *number = (double)count;
  return result;
}

#define FFI_METHOD(name)                                                                           \
  static double ffi_##name(lua_State *L, const struct handle *self, double number, void *extra) {  \
    return ffi_run(L, self, ffi_##name##_step, number, extra);                                     \
  }
FFI_METHOD(get)
FFI_METHOD(set)
FFI_METHOD(add)
FFI_METHOD(put)
FFI_METHOD(take)
FFI_METHOD(count)
FFI_METHOD(set_string)
FFI_METHOD(put_string)
FFI_METHOD(take_string)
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
  ffi_set_pointer(L, "set_string", (uintptr_t)ffi_set_string);
  ffi_set_pointer(L, "put_string", (uintptr_t)ffi_put_string);
  ffi_set_pointer(L, "take_string", (uintptr_t)ffi_take_string);
  ffi_set_pointer(L, "count", (uintptr_t)ffi_count);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &table_type);
  lua_setfield(L, -2, "Table");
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
  if (lua_toboolean(L, -1)) {
    script_push_export(L, &script, "replace_functions");
    lua_pushvalue(L, -3);
    lua_call(L, 1, 0);
    state_of(L)->tables_await_ffi = true;
  }
  lua_setfield(L, -2, "uses_ffi");
}
