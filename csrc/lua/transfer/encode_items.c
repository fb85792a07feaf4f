/* Lua runs finalizers only when it makes an object, and a walk makes none. So nothing can change
 * the value or reenter while it is being read, an address identifies a table for the whole walk,
 * and scratch memory can come from malloc. From WALK_ANY on it may run out of Lua's memory, and so
 * is called under lua_pcall. */
#include "encode_items.h"

#include "../vm/wrap.h"
#include "cdata.h"
#include "class_series.h"
#include "class_test.h"
#include "encode_class.h"
#include "encode_scratch.h"
#include "handle.h"
#include "names.h"

enum {
  /* A string this long is written once, however often it occurs. */
  ENCODE_STRING_SHARED = 64,
  /* A string this long gets a box of its own, which saves copying it through the scratch buffer. */
  ENCODE_STRING_BOXED = 16 * 1024,
  /* Stack slots for one level of the walk. */
  ENCODE_STACK = 6
};

/* ---- Items. These take absolute indexes, and on success leave the stack as it was. ---- */

static bool encode_compound(struct encoder *e, int index, int type, enum class_role role);

INLINE int encode_tag_at(const struct encoder *e, uint64_t position) {
  return e->bytes[position] & ~PACK_REPEATED;
}

INLINE bool encode_is_plain_table(const struct encoder *e, uint64_t position) {
  int tag = encode_tag_at(e, position);
  return tag == PACK_TABLE || tag == PACK_INSTANCE || tag == PACK_LATER;
}

/* For a further reference to the item at `position`. */
static void encode_note_sharing(struct encoder *e, uint64_t position) {
  if (position >= e->classes_start) return;
  if (encode_is_plain_table(e, position)) e->tail.shares_table = true;
  int tag = encode_tag_at(e, position);
  if (tag == PACK_CLOSURE || tag == PACK_LATER_CLOSURE) e->tail.shares_variable = true;
}

static NOINLINE bool encode_long_string(struct encoder *e, const char *bytes, size_t size) {
  const struct encode_seen *seen = encode_recall(e, bytes);
  if (seen) return encode_reference(e, PACK_REPEAT, seen->position);
  if (!encode_note(e, bytes, encode_position(e), 0)) return false;
  if (size < ENCODE_STRING_BOXED)
    return encode_tagged(e, PACK_STRING, &(uint32_t){(uint32_t)size}, sizeof(uint32_t)) &&
           encode_bytes(e, bytes, size);
  value_t box = value_of_string(bytes, size);
  if (box == VALUE_NO_MEMORY) return encode_fail(e, ENCODE_NO_MEMORY);
  return encode_held(e, value_shared(box));
}

INLINE bool encode_string(struct encoder *e, const char *bytes, size_t size) {
  if (unlikely(size >= ENCODE_STRING_SHARED)) return encode_long_string(e, bytes, size);
  return encode_tagged(e, PACK_SHORT_STRING, &(uint8_t){(uint8_t)size}, 1) &&
         encode_bytes(e, bytes, size);
}

INLINE bool encode_number(struct encoder *e, int index) {
  if (!lua_isinteger(e->L, index)) {
    double number = (double)lua_tonumber(e->L, index);
    return encode_tagged(e, PACK_FLOAT, &number, sizeof number);
  }
  int64_t number = lua_tointeger(e->L, index);
  if (number < INT32_MIN || number > INT32_MAX)
    return encode_tagged(e, PACK_INT64, &number, sizeof number);
  return encode_tagged(e, PACK_INT32, &(int32_t){(int32_t)number}, sizeof(int32_t));
}

static bool encode_handle(struct encoder *e, const struct handle *handle) {
  if (!handle->object) return encode_fail(e, ENCODE_DEAD_HANDLE);
  shared_retain(handle->object);
  return encode_held(e, handle->object);
}

static bool encode_item(struct encoder *e, int index) {
  lua_State *L = e->L;
  int type = lua_type(L, index);
  switch (type) {
  case LUA_TNUMBER:
    return encode_number(e, index);
  case LUA_TSTRING: {
    size_t size;
    const char *bytes = lua_tolstring(L, index, &size);
    return encode_string(e, bytes, size);
  }
  case LUA_TBOOLEAN:
    return encode_byte(e, lua_toboolean(L, index) ? PACK_TRUE : PACK_FALSE);
  case LUA_TNONE:
  case LUA_TNIL:
    return encode_byte(e, PACK_NIL);
  case LUA_TLIGHTUSERDATA:
    return encode_tagged(e, PACK_POINTER, &(void *){lua_touserdata(L, index)}, sizeof(void *));
  case LUA_TTHREAD:
    return encode_fail(e, ENCODE_COROUTINE);
  default: {
    const struct handle *handle = type == LUA_TUSERDATA ? handle_test(L, index) : NULL;
    return handle ? encode_handle(e, handle) : encode_compound(e, index, type, AS_VALUE);
  }
  }
}

/* How many nils must be written for the key at `key` to be the next of a list that has `size` slots
 * and `items` values; or -1 if it does not belong there. Holes stay in a list that is about half
 * full, so that the copy is laid out like the original, and `#` tends to agree. */
INLINE lua_Integer encode_gap(lua_State *L, int key, uint32_t size, uint32_t items) {
  if (!lua_isinteger(L, key)) return -1;
  lua_Integer n = lua_tointeger(L, key);
  return n > size && n <= 2 * (lua_Integer)items + 8 && n <= INT32_MAX ? n - size - 1 : -1;
}

/* The value under the key at `key`. */
static NOINLINE bool encode_field_of_class(struct encoder *e, int key) {
  lua_State *L = e->L;
  bool is_index = lua_type(L, key) == LUA_TSTRING && strcmp(lua_tostring(L, key), "__index") == 0;
  return is_index && lua_istable(L, key + 1)
             ? encode_compound(e, key + 1, LUA_TTABLE, AS_INDEX_OF_CLASS)
             : encode_item(e, key + 1);
}

/* Below WALK_ANY, whether the field makes the table a class, and that walk the one to write it. */
INLINE bool encode_is_own_index(struct encoder *e, const char *name, size_t size, int key,
                                int table) {
  return size == sizeof "__index" - 1 && name[0] == '_' &&
         (e->walk < WALK_ANY || e->ignores_names) && lua_rawequal(e->L, key + 1, table);
}

INLINE bool encode_fields(struct encoder *e, int table, struct pack_shape *shape, bool is_class) {
  lua_State *L = e->L;
  int key = lua_gettop(L) + 1, value = key + 1;
  uint32_t items = 0;
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key)) {
    lua_Integer gap;
    if (lua_type(L, key) == LUA_TSTRING) {
      size_t size;
      const char *name = lua_tolstring(L, key, &size);
      shape->pairs++;
      if (!encode_string(e, name, size)) return false;
      if (encode_is_own_index(e, name, size, key, table)) return encode_fail(e, ENCODE_NEEDS_ANY);
    } else if (shape->pairs == 0 && (gap = encode_gap(L, key, shape->list_size, items)) >= 0) {
      items++;
      shape->list_size += (uint32_t)gap + 1;
      while (gap-- > 0)
        if (!encode_byte(e, PACK_NIL)) return false;
    } else {
      shape->pairs++;
      if (!encode_item(e, key)) return encode_blame_part(e, "key", "");
    }
    if (unlikely(is_class) ? !encode_field_of_class(e, key) : !encode_item(e, value))
      return encode_blame_field(e, key);
  }
  return true;
}

static bool encode_table(struct encoder *e, int table, bool is_class) {
  lua_State *L = e->L;
  bool instance = lua_getmetatable(L, table);
  if (instance && (e->walk == WALK_PLAIN || e->ignores_names))
    return encode_fail(e, ENCODE_NEEDS_OBJECTS);
  struct pack_shape shape = {0, 0};
  if (!encode_tagged(e, instance ? PACK_INSTANCE : PACK_TABLE, &shape, sizeof shape)) return false;
  size_t shape_position = encode_position(e) - sizeof shape;
  if (!encode_fields(e, table, &shape, is_class)) return false;
  memcpy(e->bytes + shape_position, &shape, sizeof shape);
  if (!instance) return true;

  e->header.instances++;
  if (!encode_compound(e, lua_gettop(L), LUA_TTABLE, AS_METATABLE))
    return encode_blame_part(e, "metatable", "");
  lua_pop(L, 1);
  return true;
}

static int encode_dump_writer(lua_State *L, const void *bytes, size_t size, void *encoder) {
  (void)L;
  return size > 0 && !encode_bytes(encoder, bytes, size);
}

static bool encode_bytecode(struct encoder *e, int function, int tag) {
  uint64_t size = 0;
  if (!encode_tagged(e, tag, &size, sizeof size)) return false;
  size_t start = encode_position(e);
  lua_pushvalue(e->L, function);
  if (lua_dump(e->L, encode_dump_writer, e, false) != 0) return encode_fail(e, ENCODE_NO_MEMORY);
  lua_pop(e->L, 1);
  size = encode_position(e) - start;
  memcpy(e->bytes + start - sizeof size, &size, sizeof size);
  return true;
}

/* For a function whose bytecode starts at `start`. */
static bool encode_environment(struct encoder *e, int function, size_t start) {
  if (!compat_needs_environment(e->bytes + start)) return encode_byte(e, PACK_NIL);
  compat_push_environment(e->L, function);
  if (!encode_item(e, lua_gettop(e->L))) return encode_blame_part(e, "environment", "");
  lua_pop(e->L, 1);
  return true;
}

/* For an upvalue, on top of the stack, that the closure of `seen` has too. */
static bool encode_join(struct encoder *e, const struct encode_seen *seen) {
  int type = lua_type(e->L, -1);
  const struct encode_seen *value = type == LUA_TTABLE || type == LUA_TFUNCTION
                                        ? encode_recall(e, lua_topointer(e->L, -1))
                                        : NULL;
  if (value || type != LUA_TUSERDATA) encode_note_sharing(e, (value ? value : seen)->position);
  return encode_reference(e, PACK_JOIN, seen->position) && encode_byte(e, seen->upvalue);
}

/* Of the closure whose tag is at `position`. */
static NOINLINE bool encode_upvalues(struct encoder *e, int function, size_t position) {
  lua_State *L = e->L;
  if (!encode_byte(e, 0)) return false;
  size_t count_position = encode_position(e) - 1;
  const char *name;
  for (int n = 1; (name = lua_getupvalue(L, function, n)); n++) {
    e->bytes[count_position]++;
    const void *variable = lua_upvalueid(L, function, n);
    const struct encode_seen *seen = encode_recall(e, variable);
    bool written = seen ? encode_join(e, seen)
                        : encode_note(e, variable, position, n) && encode_item(e, lua_gettop(L));
    if (!written) return encode_blame_part(e, "upvalue ", name);
    lua_pop(L, 1);
  }
  return encode_environment(e, function, position + 1 + sizeof(uint64_t));
}

static bool encode_name(struct encoder *e, const struct name *name, int type) {
  uint8_t start[] = {(uint8_t)type, (uint8_t)name->length};
  if (!encode_tagged(e, PACK_NAME, start, sizeof start)) return false;
  for (int i = 0; i < name->length; i++)
    if (!encode_byte(e, (int)name->steps[i].step) ||
        !encode_string(e, name->steps[i].key, name->steps[i].key_size))
      return false;
  return true;
}

/* The first two are what a bool converts to. */
enum encode_naming { NAMING_FAILED, NAMING_WRITTEN, NAMING_ANONYMOUS };

/* Writes the value by name if it has one. Not inlined, to keep the recursion's frames small. */
static NOINLINE enum encode_naming encode_by_name(struct encoder *e, int index, int type) {
  lua_State *L = e->L;
  struct name name;
  bool written;
  if (lua_topointer(L, index) == e->globals)
    return encode_byte(e, PACK_GLOBALS) ? NAMING_WRITTEN : NAMING_FAILED;
  switch (names_find(L, e->names, index, &name)) {
  case NAME_FOUND:
    written = encode_name(e, &name, type);
    break;
  case NAME_METHOD:
    written = encode_tagged(e, PACK_METHOD, &(lua_CFunction){wrap_to_cfunction(L, index)},
                            sizeof(lua_CFunction));
    break;
  case NAME_STALE:
    if (e->names_are_new) return NAMING_ANONYMOUS;
    written = encode_fail(e, ENCODE_STALE_NAME);
    break;
  default:
    return NAMING_ANONYMOUS;
  }
  return written ? NAMING_WRITTEN : NAMING_FAILED;
}

/* ---- What is put off ---- */

static bool encode_put_off(struct encoder *e, int value, enum pack_tag tag) {
  lua_State *L = e->L;
  struct encode_agenda *agenda = tag == PACK_CLASS || e->classes_start ? &e->classes : &e->data;
  if (e->depth >= PACK_MAX_DEPTH) return encode_fail(e, ENCODE_TOO_DEEP);
  lua_pushvalue(L, value);
  lua_rawseti(L, agenda->list, ++agenda->size);
  lua_pushinteger(L, (lua_Integer)encode_position(e));
  lua_rawseti(L, agenda->list, ++agenda->size);
  lua_pushinteger(L, e->depth + 1);
  lua_rawseti(L, agenda->list, ++agenda->size);
  e->header.repeated++;
  if (tag == PACK_LATER) return encode_byte(e, PACK_LATER | PACK_REPEATED);
  if (tag == PACK_LATER_CLOSURE) return encode_bytecode(e, value, (int)(tag | PACK_REPEATED));
  class_declare(L, value);
  return encode_tagged(e, tag | PACK_REPEATED, &(uint32_t){e->tail.classes++}, sizeof(uint32_t));
}

static bool encode_agenda(struct encoder *e, struct encode_agenda *agenda) {
  lua_State *L = e->L;
  int table = lua_gettop(L) + 1;
  if (agenda->size && !lua_checkstack(L, ENCODE_STACK)) return encode_fail(e, ENCODE_NO_MEMORY);
  while (agenda->done < agenda->size) {
    for (int i = 0; i < 3; i++) lua_rawgeti(L, agenda->list, ++agenda->done);
    uint64_t position = (uint64_t)lua_tointeger(L, table + 1);
    e->depth = (int)lua_tointeger(L, table + 2);
    lua_settop(L, table);
    int tag = encode_tag_at(e, position);
    if (!encode_bytes(e, &position, sizeof position) ||
        !(tag == PACK_LATER_CLOSURE ? encode_upvalues(e, table, position)
                                    : encode_table(e, table, tag == PACK_CLASS)))
      return encode_blame_part(e, "...", "");
    lua_settop(L, table - 1);
  }
  return true;
}

/* ---- Values that have an identity: tables, functions, and userdata that are not handles ---- */

static void encode_note_metatable(struct encoder *e, int class) {
  if (e->last_metatable == lua_topointer(e->L, class)) return;
  e->last_metatable = lua_topointer(e->L, class);
  if (class_holds_methods(e->L, class)) class_make_firm(e->L, class);
}

static NOINLINE bool encode_again(struct encoder *e, int index, const struct encode_seen *seen,
                                  enum class_role role) {
  if (seen->position == ENCODE_IN_CACHE) return encode_fail(e, ENCODE_NEEDS_ANY);
  bool is_table = encode_is_plain_table(e, seen->position);
  if (is_table && e->walk < WALK_ANY && role != AS_VALUE) return encode_fail(e, ENCODE_NEEDS_ANY);
  if (is_table && e->walk != WALK_TRACE && role != AS_VALUE &&
      class_test(e->L, index, role, e->names)) {
    class_declare(e->L, index); /* nothing showed that when it was first met */
    e->must_repeat = true;
  }
  if (role == AS_METATABLE && encode_tag_at(e, seen->position) == PACK_CLASS)
    encode_note_metatable(e, index);
  encode_note_sharing(e, seen->position);
  return encode_reference(e, PACK_REPEAT, seen->position);
}

/* All but a table of plain data comes here. Returns NAMING_ANONYMOUS for one to be copied now. */
static NOINLINE enum encode_naming encode_special(struct encoder *e, int index, int type,
                                                  enum class_role role) {
  lua_State *L = e->L;
  if (e->walk == WALK_PLAIN || (e->walk == WALK_OBJECTS && type != LUA_TTABLE))
    return (enum encode_naming)encode_fail(e, ENCODE_NEEDS_ANY);
  if (!lua_checkstack(L, ENCODE_STACK + NAMES_STACK + CLASS_STACK))
    return (enum encode_naming)encode_fail(e, ENCODE_NO_MEMORY);
  if (e->ignores_names)
    return (enum encode_naming)(type == LUA_TTABLE ? encode_put_off(e, index, PACK_LATER)
                                                   : encode_fail(e, ENCODE_NEEDS_ANY));
  if (e->walk == WALK_OBJECTS && role == AS_METATABLE && encode_is_cached_class(e, index))
    return (enum encode_naming)encode_cached_class(e);
  uint64_t bits;
  uint8_t cdata = COMPAT_LUAJIT && type > LUA_TTHREAD ? cdata_read(L, index, &bits) : CDATA_OTHER;
  if (cdata != CDATA_OTHER)
    return (enum encode_naming)(encode_tagged(e, PACK_CDATA, &cdata, 1) &&
                                encode_bytes(e, &bits, sizeof bits));
  enum encode_naming naming = encode_by_name(e, index, type);
  if (naming == NAMING_ANONYMOUS && type == LUA_TFUNCTION && wrap_push_original(L, index)) {
    naming = encode_by_name(e, lua_gettop(L), type);
    lua_pop(L, 1);
  }
  if (naming != NAMING_ANONYMOUS) return naming;
  if (e->walk == WALK_OBJECTS) {
    if (role != AS_VALUE) return (enum encode_naming)encode_fail(e, ENCODE_NEEDS_ANY);
    /* A class as a value has a metatable or a function, and comes to one of those soon. */
    if (e->depth == 0 || !lua_getmetatable(L, index)) return NAMING_ANONYMOUS;
    lua_pop(L, 1);
    return encode_is_cached_class(e, index) ? (enum encode_naming)encode_cached_class(e)
                                            : NAMING_ANONYMOUS;
  }
  if (type != LUA_TTABLE) {
    e->has_loose_function |= !e->classes_start;
    if (type == LUA_TFUNCTION && !lua_iscfunction(L, index) && !wrap_test(L, index))
      return e->walk == WALK_BROAD
                 ? (enum encode_naming)encode_put_off(e, index, PACK_LATER_CLOSURE)
                 : NAMING_ANONYMOUS;
    return (enum encode_naming)encode_fail(e, type == LUA_TFUNCTION   ? ENCODE_C_FUNCTION
                                              : type == LUA_TUSERDATA ? ENCODE_USERDATA
                                                                      : ENCODE_CDATA);
  }
  bool is_class = e->walk != WALK_TRACE && class_test(L, index, role, e->names);
  if (!is_class && e->walk != WALK_BROAD) return NAMING_ANONYMOUS;
  if (is_class && role == AS_METATABLE) encode_note_metatable(e, index);
  return (enum encode_naming)encode_put_off(e, index, is_class ? PACK_CLASS : PACK_LATER);
}

static bool encode_compound(struct encoder *e, int index, int type, enum class_role role) {
  lua_State *L = e->L;
  const void *address = lua_topointer(L, index);
  const struct encode_seen *seen = encode_recall(e, address);
  if (seen) return encode_again(e, index, seen, role);
  if (!encode_note(e, address, encode_position(e), 0)) return false;
  if (e->walk != WALK_PLAIN || type != LUA_TTABLE) {
    enum encode_naming naming = encode_special(e, index, type, role);
    if (naming != NAMING_ANONYMOUS) return naming == NAMING_WRITTEN;
  } else if (!lua_checkstack(L, ENCODE_STACK)) {
    return encode_fail(e, ENCODE_NO_MEMORY);
  }
  if (++e->depth > PACK_MAX_DEPTH) return encode_fail(e, ENCODE_TOO_DEEP);
  size_t position = encode_position(e);
  bool written = type == LUA_TTABLE ? encode_table(e, index, false)
                                    : encode_bytecode(e, index, PACK_CLOSURE) &&
                                          encode_upvalues(e, index, position);
  e->depth--;
  return written;
}

bool encode_items(struct encoder *e, int first) {
  for (e->failed_item = 0; e->failed_item < (int)e->header.items; e->failed_item++)
    if (!encode_item(e, first + e->failed_item)) return false;
  if (e->walk < WALK_ANY) return e->walk == WALK_PLAIN || class_series_check_apart(e);
  e->failed_item = 0;
  if (!encode_agenda(e, &e->data)) return false;
  e->classes_start = encode_position(e);
  e->classes_outside = e->classes.size / 3;
  if (!encode_agenda(e, &e->classes)) return false;
  e->tail.put_off = (uint32_t)e->data.size / 3;
  e->tail.put_off_for_classes = (uint32_t)e->classes.size / 3;
  e->header.has_tail = e->data.size || e->classes.size;
  for (uint32_t i = 0; i < e->tail.classes; i++)
    if (!encode_bytes(e, &(struct pack_class){0}, sizeof(struct pack_class))) return false;
  return !e->header.has_tail || encode_bytes(e, &e->tail, sizeof e->tail);
}
