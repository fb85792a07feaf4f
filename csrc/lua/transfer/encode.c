/* The walk that writes a pack allocates nothing from Lua and raises nothing: it reports failure by
 * returning false. Lua runs finalizers only when it allocates, so nothing can change the value or
 * reenter while it is being read, an address identifies a table for the whole walk, and scratch
 * memory can come from malloc. Whatever does need Lua's allocator (the index of names, an error
 * message) happens between walks, when no scratch memory is held. The exception is lua_dump in
 * Lua 5.5, which may raise, though it runs no finalizer. */
#include "encode.h"

#include "../vm/raise.h"
#include "../vm/wrap.h"
#include "encode_scratch.h"
#include "handle.h"
#include "names.h"

enum {
  /* A string this long is written once, however often it occurs. */
  ENCODE_STRING_SHARED = 64,
  /* A string this long gets a box of its own, which saves copying it through the scratch buffer. */
  ENCODE_STRING_BOXED = 16 * 1024,
  /* Stack slots for one level of the walk. */
  ENCODE_STACK = 4 + NAMES_STACK
};

/* ---- Items. These take absolute indexes, and on success leave the stack as it was. ---- */

static bool encode_compound(struct encoder *e, int index, int type);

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

static bool encode_string(struct encoder *e, const char *bytes, size_t size) {
  if (unlikely(size >= ENCODE_STRING_SHARED)) return encode_long_string(e, bytes, size);
  return encode_tagged(e, PACK_SHORT_STRING, &(uint8_t){(uint8_t)size}, 1) &&
         encode_bytes(e, bytes, size);
}

static bool encode_number(struct encoder *e, int index) {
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
    return handle ? encode_handle(e, handle) : encode_compound(e, index, type);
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

static bool encode_fields(struct encoder *e, int table, struct pack_shape *shape) {
  lua_State *L = e->L;
  int key = lua_gettop(L) + 1, value = key + 1;
  uint32_t items = 0;
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key)) {
    lua_Integer gap = shape->pairs == 0 ? encode_gap(L, key, shape->list_size, items) : -1;
    if (gap >= 0) {
      items++;
      shape->list_size += (uint32_t)gap + 1;
      while (gap-- > 0)
        if (!encode_byte(e, PACK_NIL)) return false;
    } else {
      shape->pairs++;
      if (!encode_item(e, key)) return encode_blame_part(e, "key", "");
    }
    if (!encode_item(e, value)) return encode_blame_field(e, key);
  }
  return true;
}

static bool encode_table(struct encoder *e, int table) {
  lua_State *L = e->L;
  bool instance = lua_getmetatable(L, table);
  if (instance && !e->names) return encode_fail(e, ENCODE_NEEDS_NAMES);
  struct pack_shape shape = {0, 0};
  if (!encode_tagged(e, instance ? PACK_INSTANCE : PACK_TABLE, &shape, sizeof shape)) return false;
  size_t shape_position = encode_position(e) - sizeof shape;
  if (!encode_fields(e, table, &shape)) return false;
  memcpy(e->bytes + shape_position, &shape, sizeof shape);
  if (!instance) return true;

  e->header.instances++;
  if (!encode_item(e, lua_gettop(L))) return encode_blame_part(e, "metatable", "");
  lua_pop(L, 1);
  return true;
}

static int encode_dump_writer(lua_State *L, const void *bytes, size_t size, void *encoder) {
  (void)L;
  return size > 0 && !encode_bytes(encoder, bytes, size);
}

static bool encode_bytecode(struct encoder *e, int function) {
  uint64_t size = 0;
  if (!encode_tagged(e, PACK_CLOSURE, &size, sizeof size)) return false;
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

static NOINLINE bool encode_closure(struct encoder *e, int function) {
  lua_State *L = e->L;
  size_t position = encode_position(e);
  if (!encode_bytecode(e, function) || !encode_byte(e, 0)) return false;
  size_t count_position = encode_position(e) - 1;
  const char *name;
  for (int n = 1; (name = lua_getupvalue(L, function, n)); n++) {
    e->bytes[count_position]++;
    const void *variable = lua_upvalueid(L, function, n);
    const struct encode_seen *seen = encode_recall(e, variable);
    bool written =
        seen ? encode_reference(e, PACK_JOIN, seen->position) && encode_byte(e, seen->upvalue)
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

/* A value that has an identity: a table, a function, or a userdata that is not a handle. */
static bool encode_compound(struct encoder *e, int index, int type) {
  lua_State *L = e->L;
  const void *address = lua_topointer(L, index);
  const struct encode_seen *seen = encode_recall(e, address);
  if (seen) return encode_reference(e, PACK_REPEAT, seen->position);
  if (!encode_note(e, address, encode_position(e), 0)) return false;
  if (!lua_checkstack(L, ENCODE_STACK)) return encode_fail(e, ENCODE_NO_MEMORY);

  if (e->names) {
    enum encode_naming naming = encode_by_name(e, index, type);
    if (naming == NAMING_ANONYMOUS && wrap_push_original(L, index)) {
      naming = encode_by_name(e, lua_gettop(L), type);
      lua_pop(L, 1);
    }
    if (naming != NAMING_ANONYMOUS) return naming == NAMING_WRITTEN;
    if (lua_iscfunction(L, index) || wrap_test(L, index)) return encode_fail(e, ENCODE_C_FUNCTION);
    if (type == LUA_TUSERDATA) return encode_fail(e, ENCODE_USERDATA);
    if (type != LUA_TTABLE && type != LUA_TFUNCTION) return encode_fail(e, ENCODE_CDATA);
  } else if (type != LUA_TTABLE) {
    return encode_fail(e, ENCODE_NEEDS_NAMES);
  }

  if (++e->depth > PACK_MAX_DEPTH) return encode_fail(e, ENCODE_TOO_DEEP);
  bool written = type == LUA_TTABLE ? encode_table(e, index) : encode_closure(e, index);
  e->depth--;
  return written;
}

/* ---- Packs ---- */

/* Moves what has been written, and the references held, into a box. */
static struct box *encode_seal(struct encoder *e) {
  size_t size = encode_position(e);
  struct box *box = box_new(KIND_PACK, size, e->held_count);
  if (!box) {
    encode_fail(e, ENCODE_NO_MEMORY);
    return NULL;
  }
  memcpy(e->bytes, &e->header, sizeof e->header);
  memcpy(box_bytes(box), e->bytes, size);
  for (size_t i = 0; i < e->held_count; i++) {
    box->held[i] = e->held[i];
    bool is_string = !e->held[i]->type->name;
    if (is_string) box->shared.weight += e->held[i]->weight;
  }
  e->held_count = 0;
  return box;
}

static void encode_items(struct encoder *e, int first) {
  int item = 0;
  while (item < (int)e->header.items && encode_item(e, first + item)) item++;
  e->failed_item = item;
}

/* Its arguments are the encoder, the index of names, and the items. */
static int encode_arguments(lua_State *L) {
  struct encoder *e = lua_touserdata(L, 1);
  e->names = 2;
  encode_items(e, 3);
  return 0;
}

/* The whole walk is one call, because a call may run a hook. Returns whether it did not raise. */
static bool encode_items_protected(struct encoder *e, int first, int count) {
  lua_State *L = e->L;
  int names = e->names;
  luaL_checkstack(L, count + 3, "to send so many values");
  lua_pushcfunction(L, encode_arguments);
  lua_pushlightuserdata(L, e);
  lua_pushvalue(L, names);
  for (int item = 0; item < count; item++) lua_pushvalue(L, first + item);
  int status = lua_pcall(L, count + 2, 0, 0);
  e->names = names;
  return status == LUA_OK;
}

/* One walk. Returns the pack, or NULL with the failure described in `e` and perhaps some values
 * left on the stack. Either way, no scratch memory outlives it. */
static struct box *encode_walk(struct encoder *e, int first, int count) {
  e->depth = 0;
  e->header = (struct pack_header){.items = (uint32_t)count};
  e->bytes = e->inline_bytes;
  e->next = e->bytes + sizeof e->header;
  e->end = e->bytes + sizeof e->inline_bytes;
  e->held = e->inline_held;
  e->held_count = 0;
  e->held_capacity = ENCODE_INLINE_HELD;
  e->seen = e->inline_seen;
  e->seen_count = 0;
  e->seen_capacity = ENCODE_INLINE_SEEN;

  bool raised = false;
  if (COMPAT_DUMP_RAISES && e->names)
    raised = !encode_items_protected(e, first, count);
  else
    encode_items(e, first);
  struct box *box = !raised && e->failed_item == count ? encode_seal(e) : NULL;

  for (size_t i = 0; i < e->held_count; i++) shared_release(e->held[i]);
  if (e->bytes != e->inline_bytes) free(e->bytes);
  if (e->held != e->inline_held) free(e->held);
  if (e->seen != e->inline_seen) free(e->seen);
  if (raised) lua_error(e->L);
  return box;
}

/* Walks again with the index of names. Even a refusal gets this far, since the culprit may be
 * inside a module. */
static NOINLINE struct box *encode_walk_with_names(struct encoder *e, int first, int count) {
  lua_State *L = e->L;
  int top = lua_gettop(L);
  luaL_checkstack(L, ENCODE_STACK, "to send a value");
  lua_pushglobaltable(L);
  e->globals = lua_topointer(L, -1);
  e->names = top + 2;
  for (bool rebuild = false;; rebuild = true) {
    e->names_are_new = names_push_index(L, rebuild);
    struct box *box = encode_walk(e, first, count);
    /* A module may have gained or moved a field since it was indexed. */
    bool might_have_name = e->failure == ENCODE_STALE_NAME || e->failure == ENCODE_C_FUNCTION ||
                           e->failure == ENCODE_USERDATA;
    if (box || e->names_are_new || !might_have_name) {
      lua_settop(L, top);
      return box;
    }
    lua_settop(L, top + 1);
  }
}

value_t transfer_encode_list(lua_State *L, int first, int count, const char *noun, int number) {
  struct encoder e;
  e.L = L;
  e.names = 0;
  int top = lua_gettop(L);
  struct box *box = encode_walk(&e, first, count);
  if (unlikely(!box)) {
    lua_settop(L, top);
    if (e.failure != ENCODE_NO_MEMORY) box = encode_walk_with_names(&e, first, count);
    if (!box) encode_raise(&e, noun, number);
  }
  return value_of_shared(&box->shared);
}

value_t transfer_encode(lua_State *L, int index, const char *noun, int number) {
  value_t value;
  int type = lua_type(L, index);
  switch (type) {
  case LUA_TNUMBER:
    value = lua_isinteger(L, index) ? value_of_integer(lua_tointeger(L, index))
                                    : value_of_float((double)lua_tonumber(L, index));
    break;
  case LUA_TSTRING: {
    size_t size;
    const char *bytes = lua_tolstring(L, index, &size);
    value = value_of_string(bytes, size);
    break;
  }
  case LUA_TBOOLEAN:
    return lua_toboolean(L, index) ? VALUE_TRUE : VALUE_FALSE;
  case LUA_TNONE:
  case LUA_TNIL:
    return VALUE_NIL;
  case LUA_TLIGHTUSERDATA:
    value = value_of_pointer(lua_touserdata(L, index));
    break;
  default: {
    const struct handle *handle = type == LUA_TUSERDATA ? handle_test(L, index) : NULL;
    if (!handle || !handle->object)
      return transfer_encode_list(L, lua_absindex(L, index), 1, noun, number);
    shared_retain(handle->object);
    return value_of_shared(handle->object);
  }
  }
  if (unlikely(value == VALUE_NO_MEMORY)) raise_status(L, TRAM_ENOMEM);
  return value;
}
