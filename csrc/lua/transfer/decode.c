/* All that a decoder owns is on Lua's stack, so it may raise anywhere, and the finalizers and
 * module loaders that run in the middle of it may decode too. */
#include "decode.h"

#include "../vm/context.h"
#include "../vm/wrap.h"
#include "cdata.h"
#include "class.h"
#include "decode_class.h"
#include "handle.h"
#include "names.h"
#include "pack.h"

/* Stack slots for one level of nesting, with what handle_push and an error message need. */
enum { DECODE_STACK = 8 + NAMES_STACK, DECODE_FEW_INSTANCES = 8 };

struct decoder {
  lua_State *L;
  const unsigned char *bytes, *next;
  struct shared *const *next_held;
  struct pack_header header;
  /* Stack positions, each of something that is made only if the pack needs it. */
  int repeated;  /* a table: position in the pack -> value */
  int instances; /* table, metatable, table, metatable, ...: a list, or if they are few, the values
                  */
  int instances_size;
  struct decode_classes classes;
};

INLINE void decode_bytes(struct decoder *d, void *into, size_t size) {
  memcpy(into, d->next, size);
  d->next += size;
}

INLINE int decode_byte(struct decoder *d) { return *d->next++; }

/* Defines decode_`name`, which reads a `type`. */
#define DECODE_READER(name, type)                                                                  \
  INLINE type decode_##name(struct decoder *d) {                                                   \
    type value;                                                                                    \
    decode_bytes(d, &value, sizeof value);                                                         \
    return value;                                                                                  \
  }
DECODE_READER(int32, int32_t)
DECODE_READER(uint32, uint32_t)
DECODE_READER(int64, int64_t)
DECODE_READER(uint64, uint64_t)
DECODE_READER(double, double)
DECODE_READER(pointer, void *)
DECODE_READER(method, lua_CFunction)
DECODE_READER(shape, struct pack_shape)
DECODE_READER(header, struct pack_header)
#undef DECODE_READER

static void decode_item(struct decoder *d);

INLINE void decode_string(struct decoder *d, size_t size) {
  const char *bytes = (const char *)d->next;
  d->next += size;
  lua_pushlstring(d->L, bytes, size);
}

/* Keeps the value on top of the stack, if the pack refers again to the item whose tag is at `tag`.
 * A table or closure is kept before it is filled, since it may contain itself. */
INLINE void decode_remember(struct decoder *d, const unsigned char *tag) {
  if (likely(!(*tag & PACK_REPEATED))) return;
  lua_pushvalue(d->L, -1);
  lua_rawseti(d->L, d->repeated, tag - d->bytes);
}

static void decode_recall(struct decoder *d) {
  lua_rawgeti(d->L, d->repeated, (lua_Integer)decode_uint64(d));
}

/* Into the table on top of the stack. */
INLINE void decode_fields(struct decoder *d, struct pack_shape shape) {
  lua_State *L = d->L;
  for (uint32_t i = 1; i <= shape.list_size; i++) {
    decode_item(d);
    lua_rawseti(L, -2, i);
  }
  for (uint32_t i = 0; i < shape.pairs; i++) {
    if (likely(*d->next == PACK_SHORT_STRING)) {
      d->next += 2;
      decode_string(d, d->next[-1]);
    } else {
      decode_item(d);
    }
    decode_item(d);
    lua_rawset(L, -3);
  }
}

static void decode_table(struct decoder *d, const unsigned char *tag) {
  lua_State *L = d->L;
  struct pack_shape shape = decode_shape(d);
  luaL_checkstack(L, DECODE_STACK, "to receive a table");
  lua_createtable(L, (int)shape.list_size, (int)shape.pairs);
  decode_remember(d, tag);
  decode_fields(d, shape);
}

/* Of the table on top of the stack. It is only noted here: see decode_set_metatables. */
static void decode_metatable(struct decoder *d) {
  lua_State *L = d->L;
  decode_item(d);
  int place = d->instances_size;
  d->instances_size += 2;
  if (d->header.instances <= DECODE_FEW_INSTANCES) {
    lua_replace(L, d->instances + place + 1);
    lua_copy(L, -1, d->instances + place);
  } else {
    lua_rawseti(L, d->instances, place + 2);
    lua_pushvalue(L, -1);
    lua_rawseti(L, d->instances, place + 1);
  }
}

/* Lua looks for __gc only as a metatable is set, and in a cycle the metatable is not complete until
 * the end. Setting them last, which cannot fail, also means that a message that could not be built
 * has no finalizers, and that a weak table loses nothing while it is being filled. */
static void decode_set_metatables(struct decoder *d) {
  lua_State *L = d->L;
  for (int place = 0; place < d->instances_size; place += 2) {
    if (d->header.instances <= DECODE_FEW_INSTANCES) {
      lua_pushvalue(L, d->instances + place + 1);
      lua_setmetatable(L, d->instances + place);
    } else {
      lua_rawgeti(L, d->instances, place + 1);
      lua_rawgeti(L, d->instances, place + 2);
      lua_setmetatable(L, -2);
      lua_pop(L, 1);
    }
  }
}

static NOINLINE void decode_bytecode(struct decoder *d, const unsigned char *tag) {
  lua_State *L = d->L;
  luaL_checkstack(L, DECODE_STACK, "to receive a function");
  size_t size = (size_t)decode_uint64(d);
  if (luaL_loadbufferx(L, (const char *)d->next, size, "=tram", "b") != LUA_OK) lua_error(L);
  d->next += size;
  decode_remember(d, tag);
}

/* Of the closure on top of the stack. */
static NOINLINE void decode_upvalues(struct decoder *d) {
  lua_State *L = d->L;
  int count = decode_byte(d);
  for (int n = 1; n <= count; n++) {
    if (*d->next == PACK_JOIN) {
      d->next++;
      decode_recall(d);
      lua_upvaluejoin(L, -2, n, -1, decode_byte(d));
      lua_pop(L, 1);
    } else {
      decode_item(d);
      lua_setupvalue(L, -2, n);
    }
  }
  decode_item(d);
  if (lua_istable(L, -1))
    compat_set_environment(L);
  else
    lua_pop(L, 1);
}

static NOINLINE void decode_cdata(struct decoder *d) {
  enum cdata_type type = (enum cdata_type)decode_byte(d);
  cdata_push(d->L, type, decode_uint64(d));
}

/* ---- Names ---- */

static int decode_call_require(lua_State *L) {
  lua_getglobal(L, "require");
  lua_insert(L, 1);
  lua_call(L, 1, 1);
  return 1;
}

/* Pushes the module whose name is at `name`. */
static void decode_module(lua_State *L, int name) {
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_pushvalue(L, name);
  names_follow(L, STEP_MODULE);
  if (lua_toboolean(L, -1)) return;
  lua_pop(L, 1);

  lua_pushcfunction(L, decode_call_require);
  lua_pushvalue(L, name);
  /* The module stays loaded even if the receiving attempt is undone, so what it does must too. */
  int status = context_call_outside(L, 1);
  if (status == LUA_OK) return;
  /* An error that is not a message is a signal, such as a cancellation, and must pass unchanged. */
  if (status == LUA_ERRRUN && lua_type(L, -1) == LUA_TSTRING)
    luaL_error(L, "a received value needs module '%s', which cannot be loaded here: %s",
               lua_tostring(L, name), lua_tostring(L, -1));
  lua_error(L);
}

/* The keys of the name's steps are on the stack from `keys` on. */
static COLD void decode_raise_missing(lua_State *L, const enum name_step *steps, int length,
                                      int keys, int type) {
  static const char *const formats[] = {[STEP_MODULE] = "%s",
                                        [STEP_FIELD] = ".%s",
                                        [STEP_INDEX] = "[%s]",
                                        [STEP_UPVALUE] = "<upvalue %s>",
                                        [STEP_METATABLE] = "<metatable>%s"};
  const char *found = luaL_typename(L, -1);
  for (int i = 0; i < length; i++) lua_pushfstring(L, formats[steps[i]], lua_tostring(L, keys + i));
  lua_concat(L, length);
  luaL_error(L,
             "a received value needs %s, which is a %s in the sender but %s here; loading module "
             "'%s' must define it",
             lua_tostring(L, -1), lua_typename(L, type), found, lua_tostring(L, keys));
}

static NOINLINE void decode_name(struct decoder *d) {
  lua_State *L = d->L;
  luaL_checkstack(L, DECODE_STACK + 2 * NAME_MAX_STEPS, "to receive a module");
  int type = decode_byte(d), length = decode_byte(d), keys = lua_gettop(L) + 1;
  enum name_step steps[NAME_MAX_STEPS];
  for (int i = 0; i < length; i++) {
    steps[i] = (enum name_step)decode_byte(d);
    decode_item(d);
  }
  decode_module(L, keys);
  for (int i = 1; i < length; i++) {
    lua_pushvalue(L, keys + i);
    /* A module may make its fields on demand. Further in, __index would mean inheritance. */
    if (i == 1 && steps[i] == STEP_FIELD && lua_istable(L, -2)) {
      lua_gettable(L, -2);
      lua_remove(L, -2);
    } else {
      names_follow(L, steps[i]);
    }
  }
  if (lua_type(L, -1) != type) decode_raise_missing(L, steps, length, keys, type);
  lua_replace(L, keys);
  lua_settop(L, keys);
}

/* ---- Classes, and whatever else was put off ---- */

static NOINLINE void decode_cached_class(struct decoder *d) {
  value_t pack = value_of_shared(*d->next_held++);
  luaL_checkstack(d->L, CLASS_STACK, "to receive a class");
  if (!decode_push_known_class(d->L, value_box(pack))) transfer_push_list(d->L, pack);
}

/* Whether the item whose tag is at `tag` is a class that the state had already. */
static bool decode_is_known_class(const struct decoder *d, const unsigned char *tag) {
  if (*tag != (PACK_CLASS | PACK_REPEATED)) return false;
  uint32_t which;
  memcpy(&which, tag + 1, sizeof which);
  bool is_known = lua_rawgeti(d->L, d->classes.list, 2 * (int)which + 2) == LUA_TNIL;
  lua_pop(d->L, 1);
  return is_known;
}

/* Those of a known class are built, since what comes later may refer to them, and dropped. */
static void decode_contents(struct decoder *d) {
  lua_State *L = d->L;
  uint64_t position = decode_uint64(d);
  if (decode_is_known_class(d, d->bytes + position))
    lua_newtable(L);
  else
    lua_rawgeti(L, d->repeated, (lua_Integer)position);
  if (lua_isfunction(L, -1)) {
    decode_upvalues(d);
  } else {
    bool has_metatable = decode_byte(d) == PACK_INSTANCE;
    decode_fields(d, decode_shape(d));
    if (has_metatable) decode_metatable(d);
  }
  lua_pop(L, 1);
}

static NOINLINE void decode_put_off(struct decoder *d, struct pack_tail tail) {
  luaL_checkstack(d->L, DECODE_STACK, "to receive a table");
  uint32_t count = tail.put_off + (d->classes.are_all_known ? 0 : tail.put_off_for_classes);
  while (count--) decode_contents(d);
}

/* ---- Items and packs ---- */

static void decode_item(struct decoder *d) {
  lua_State *L = d->L;
  const unsigned char *tag = d->next++;
  switch (*tag & ~PACK_REPEATED) {
  case PACK_FALSE:
    lua_pushboolean(L, false);
    return;
  case PACK_TRUE:
    lua_pushboolean(L, true);
    return;
  case PACK_INT32:
    lua_pushinteger(L, decode_int32(d));
    return;
  case PACK_INT64:
    lua_pushinteger(L, (lua_Integer)decode_int64(d));
    return;
  case PACK_FLOAT:
    lua_pushnumber(L, (lua_Number)decode_double(d));
    return;
  case PACK_POINTER:
    lua_pushlightuserdata(L, decode_pointer(d));
    return;
  case PACK_SHORT_STRING:
    decode_string(d, (size_t)decode_byte(d));
    return;
  case PACK_TABLE:
    decode_table(d, tag);
    return;
  case PACK_INSTANCE:
    decode_table(d, tag);
    decode_metatable(d);
    return;
  case PACK_CLOSURE:
    decode_bytecode(d, tag);
    decode_upvalues(d);
    return;
  case PACK_LATER_CLOSURE:
    decode_bytecode(d, tag);
    return;
  case PACK_REPEAT:
    decode_recall(d);
    return;
  case PACK_STRING:
    decode_string(d, decode_uint32(d));
    break;
  case PACK_CDATA:
    decode_cdata(d);
    break;
  case PACK_HELD:
    transfer_push(L, value_of_shared(*d->next_held++));
    break;
  case PACK_METHOD:
    wrap_push(L, decode_method(d), "?");
    break;
  case PACK_GLOBALS:
    lua_pushglobaltable(L);
    break;
  case PACK_LATER:
    lua_newtable(L);
    break;
  case PACK_CLASS:
    lua_rawgeti(L, d->classes.list, 2 * (int)decode_uint32(d) + 1);
    break;
  case PACK_CACHED_CLASS:
    decode_cached_class(d);
    break;
  case PACK_NAME:
    decode_name(d);
    break;
  default:
    lua_pushnil(L);
    return;
  }
  decode_remember(d, tag);
}

static int decode_push_helper(lua_State *L, int list_size, int pairs) {
  lua_createtable(L, list_size, pairs);
  return lua_gettop(L);
}

int transfer_push_list(lua_State *L, value_t list) {
  struct box *pack = value_box(list);
  struct decoder d = {
      .L = L, .bytes = box_bytes(pack), .next = box_bytes(pack), .next_held = pack->held};
  d.header = decode_header(&d);
  int count = (int)d.header.items, instances = (int)d.header.instances;
  luaL_checkstack(L, count + DECODE_STACK + 2 * DECODE_FEW_INSTANCES, "to receive so many values");
  if (likely(!d.header.repeated && !instances)) {
    for (int i = 0; i < count; i++) decode_item(&d);
    return count;
  }
  int first = lua_gettop(L) + 1;
  if (d.header.repeated) d.repeated = decode_push_helper(L, 0, (int)d.header.repeated);
  if (d.header.has_tail) d.classes = decode_find_classes(L, pack);
  if (instances > DECODE_FEW_INSTANCES) {
    d.instances = decode_push_helper(L, 2 * instances, 0);
  } else {
    d.instances = lua_gettop(L) + 1;
    lua_settop(L, d.instances + 2 * instances - 1);
  }
  for (int i = 0; i < count; i++) decode_item(&d);
  if (d.header.has_tail) decode_put_off(&d, pack_tail(pack));
  decode_set_metatables(&d);
  if (d.header.has_tail && !d.classes.are_all_known) decode_adopt_classes(L, pack, d.classes);
  for (int i = 0; i < count; i++) lua_copy(L, i - count, first + i);
  lua_settop(L, first + count - 1);
  return count;
}

void transfer_push(lua_State *L, value_t value) {
  if (transfer_push_simple(L, value)) return;
  switch (value_kind(value)) {
  case KIND_STRING: {
    char scratch[SHORT_STRING_MAX];
    size_t size;
    const char *bytes = value_string(value, scratch, &size);
    lua_pushlstring(L, bytes, size);
    break;
  }
  case KIND_POINTER:
    lua_pushlightuserdata(L, value_pointer(value));
    break;
  case KIND_OBJECT:
    handle_push(L, value_shared(value));
    break;
  default:
    transfer_push_list(L, value);
  }
}
