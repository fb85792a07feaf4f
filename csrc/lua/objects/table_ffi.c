#include "table_ffi.h"

#include "../../data/frozen.h"
#include "../../data/table.h"
#include "../call/ffi_call.h"

/* table_ffi.lua has these numbers too. A kind that is not negative is the size of a string. */
enum table_ffi_kind {
  IS_NUMBER = -1,
  IS_NIL = -2,
  IS_FALSE = -3,
  IS_TRUE = -4,
  IS_OBJECT = -5, /* the number is its address */
  IS_KEEPER = -6, /* likewise; the key is absent, and this has the metatable */
  IS_DECLINED = -7
};
enum table_ffi_read { READ_FIELD, READ_RAW, READ_BORDER, READ_KEY_AT, READ_VALUE_AT };

/* One for each state, where a read leaves its result. Code that could come between that and its
 * use, in a finalizer or a hook, is declined. */
struct table_ffi {
  char text[1024];
  double number;
  lua_State *L; /* for ffi_tx */
};

struct table_ffi_call {
  struct table_ffi *ffi;
  struct key key;
  enum table_ffi_read read;
  bool is_all;
  int kind; /* of the result, or of the value to store */
  const char *text;
};

/* Only a misuse of the metamethods themselves gives them another userdata. */
INLINE struct shared *table_ffi_object(const struct handle *self) {
  return self && self->mark == &handle_mark && self->state ? self->object : NULL;
}

/* The key is `text` and its size, or else the number. */
INLINE bool table_ffi_key(struct key *key, const char *text, double number) {
  if (text)
    key_set_string(key, text, (size_t)number);
  else if (compat_is_whole(number))
    key_set_integer(key, (int64_t)number);
  else
    return !isnan(number) && (key_set_float(key, number), true);
  return true;
}

INLINE int table_ffi_give(struct table_ffi *ffi, value_t value, enum table_ffi_kind of_object) {
  if (ffi_number_of(value, &ffi->number)) return IS_NUMBER;
  switch (value_kind(value)) {
  case KIND_NIL:
    return IS_NIL;
  case KIND_BOOLEAN:
    return value == VALUE_TRUE ? IS_TRUE : IS_FALSE;
  case KIND_OBJECT:
    ffi->number = (double)value;
    return value >> 53 ? IS_DECLINED : of_object;
  case KIND_STRING: {
    size_t size;
    const char *bytes = value_string(value, ffi->text, &size);
    if (size > sizeof ffi->text) return IS_DECLINED;
    if (bytes != ffi->text) memcpy(ffi->text, bytes, size);
    return (int)size;
  }
  default:
    return IS_DECLINED;
  }
}

/* ---- Reading ---- */

static NOINLINE int table_ffi_border(tram_tx *tx, tram_table *table, value_t *value) {
  int64_t border = 0;
  int result = table_get_metatable(tx, table, value);
  if (result == 0) result = *value == VALUE_NIL ? table_border(tx, table, &border) : FFI_DECLINED;
  return result ? result : ffi_value_of((double)border, value) ? 0 : FFI_DECLINED;
}

static inline int table_ffi_read_step(tram_tx *tx, void *table, double *none, void *extra) {
  (void)none;
  struct table_ffi_call *call = extra;
  value_t value = VALUE_NIL;
  bool is_keeper = false;
  int result = call->read <= READ_RAW
                   ? table_index(tx, table, &call->key, call->is_all, &value, &is_keeper)
                   : table_ffi_border(tx, table, &value);
  if (result) return result;
  if (is_keeper && call->read == READ_RAW) value = VALUE_NIL;
  call->kind = table_ffi_give(call->ffi, value, is_keeper ? IS_KEEPER : IS_OBJECT);
  return 0;
}

INLINE int table_ffi_read_frozen(struct table_ffi_call *call, struct frozen *frozen, size_t place) {
  struct shape *shape = frozen->shape;
  value_t value = VALUE_NIL, keeper = frozen_metatable(frozen);
  if (likely(call->read == READ_FIELD)) {
    value = frozen_get(frozen, &call->key);
    if (value == VALUE_NIL) return table_ffi_give(call->ffi, keeper, IS_KEEPER);
  } else if (call->read == READ_BORDER) {
    call->ffi->number = shape->list_size;
    return keeper == VALUE_NIL ? IS_NUMBER : IS_DECLINED;
  } else if (place < shape_size(shape)) {
    value = call->read == READ_KEY_AT ? shape_key(shape, place) : frozen_at(frozen, place);
  }
  return table_ffi_give(call->ffi, value, IS_OBJECT);
}

/* Returns the kind of the result. */
static int table_ffi_read(struct table_ffi *ffi, const struct handle *self, int read,
                          const char *text, double number) {
  struct shared *object = table_ffi_object(self);
  struct table_ffi_call call;
  call.ffi = ffi;
  call.kind = IS_DECLINED;
  call.read = (enum table_ffi_read)read;
  if (unlikely(!object || !table_ffi_key(&call.key, text, number))) return IS_DECLINED;
  if (unlikely(lua_gc(ffi->L, LUA_GCISRUNNING, 0) <= 0 || lua_gethookmask(ffi->L)))
    return IS_DECLINED;
  int kind = IS_DECLINED;
  if (object->type == &table_type) {
    call.is_all = tx_of_thread && !tx_of_thread->depth;
    if (ffi_run(ffi->L, self, table_ffi_read_step, 0, &call) == 0) kind = call.kind;
  } else if (object->type == &frozen_type) {
    struct slice *slice = &self->state->slice;
    if (unlikely(slice->is_task) && slice->calls_left == 1) return IS_DECLINED;
    if (unlikely(slice->is_task) && slice->calls_left) slice->calls_left--;
    kind = table_ffi_read_frozen(&call, (struct frozen *)object,
                                 read >= READ_KEY_AT ? (size_t)number : 0);
  }
  return kind;
}

/* ---- Writing ---- */

static inline int table_ffi_write_step(tram_tx *tx, void *object, double *number, void *extra) {
  const struct table_ffi_call *call = extra;
  tram_table *table = object;
  value_t value = VALUE_NIL, keeper;
  int result = table_get_metatable(tx, table, &keeper);
  if (result == 0 && unlikely(keeper != VALUE_NIL)) {
    result = table_get(tx, table, &call->key, call->is_all, &value);
    if (result == 0 && value == VALUE_NIL) result = FFI_DECLINED;
  }
  if (result || growth_is_due(tx)) return result ? result : FFI_DECLINED;
  if (call->kind >= 0)
    value = value_of_string(call->text, (size_t)call->kind);
  else if (call->kind != IS_NUMBER)
    value = call->kind == IS_NIL ? VALUE_NIL : call->kind == IS_TRUE ? VALUE_TRUE : VALUE_FALSE;
  else if (!ffi_value_of(*number, &value))
    return FFI_DECLINED;
  if (value == VALUE_NO_MEMORY) return FFI_DECLINED;
  size_t weight = value_weight(value);
  if ((result = table_set(tx, table, &call->key, call->is_all, value)))
    return value_release(value), result;
  if (weight) shared_reweigh(object, weight);
  growth_add(tx, weight);
  return tx_adopt_value(tx, value) ? 0 : TRAM_EUNWIND;
}

/* Returns whether it has stored the value. */
static bool table_ffi_write(struct table_ffi *ffi, const struct handle *self, const char *key_text,
                            double key_number, int kind, const char *text, double number) {
  struct shared *object = table_ffi_object(self);
  struct table_ffi_call call;
  call.is_all = tx_of_thread && !tx_of_thread->depth;
  call.kind = kind;
  call.text = text;
  return object && object->type == &table_type && table_ffi_key(&call.key, key_text, key_number) &&
         !isnan(ffi_run(ffi->L, self, table_ffi_write_step, number, &call));
}

/* ---- Setting up ---- */

static double table_ffi_address(const struct handle *self) {
  return (double)(uintptr_t)table_ffi_object(self);
}

static void table_ffi_set_pointer(lua_State *L, const char *name, uintptr_t address) {
  lua_pushlightuserdata(L, (void *)address);
  lua_setfield(L, -2, name);
}

void table_ffi_open(lua_State *L) {
  if (!COMPAT_LUAJIT || !state_of(L)->tables_await_ffi) return;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_getfield(L, -1, "ffi");
  lua_setfield(L, -3, "ffi");
  lua_pop(L, 1);
  struct table_ffi *ffi = lua_newuserdatauv(L, sizeof *ffi, 0);
  lua_setfield(L, -2, "ffi_block");
  ffi->L = lua_newthread(L);
  lua_setfield(L, -2, "ffi_thread");
  table_ffi_set_pointer(L, "ffi_read", (uintptr_t)table_ffi_read);
  table_ffi_set_pointer(L, "ffi_write", (uintptr_t)table_ffi_write);
  table_ffi_set_pointer(L, "ffi_address", (uintptr_t)table_ffi_address);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &table_type);
  lua_setfield(L, -2, "Table");
  lua_rawgetp(L, LUA_REGISTRYINDEX, &frozen_type);
  lua_setfield(L, -2, "Frozen");
}
