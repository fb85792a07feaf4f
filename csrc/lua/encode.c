/* Turns Lua values into shared values.
 *
 * The walk that writes a pack allocates nothing from Lua and raises nothing: it reports failure by
 * returning false. Lua runs finalizers only when it allocates, so nothing can change the value or
 * reenter while it is being read, an address identifies a table for the whole walk, and scratch
 * memory can come from malloc. Whatever does need Lua's allocator (the index of names, an error
 * message) happens between walks, when no scratch memory is held. */
#include "../include/tram.h"
#include "handle.h"
#include "names.h"
#include "pack.h"
#include "raise.h"
#include "transfer.h"
#include "wrap.h"

#include <stdio.h>
#include <stdlib.h>

enum {
  /* A walk starts with this much on the C stack, so a small message costs one malloc: its box. */
  ENCODE_INLINE_BYTES = 1024,
  ENCODE_INLINE_HELD = 8,
  ENCODE_INLINE_SEEN = 8,
  /* A string this long is written once, however often it occurs. */
  ENCODE_STRING_SHARED = 64,
  /* A string this long gets a box of its own, which saves copying it through the scratch buffer. */
  ENCODE_STRING_BOXED = 16 * 1024,
  /* Stack slots for one level of the walk. */
  ENCODE_STACK = 4 + NAMES_STACK,
  /* A refusal shows this many steps from each end of its path. */
  ENCODE_PATH_END = 5,
  ENCODE_STEP_SIZE = 56
};

enum encode_failure {
  ENCODE_NO_MEMORY,
  ENCODE_STALE_NAME,
  ENCODE_NEEDS_NAMES,
  ENCODE_USERDATA,
  ENCODE_CDATA,
  ENCODE_C_FUNCTION,
  ENCODE_COROUTINE,
  ENCODE_DEAD_HANDLE,
  ENCODE_TOO_DEEP
};

/* Something already written: a table, a function, a long string or an upvalue. */
struct encode_seen {
  const void *address;
  uint64_t position : 56; /* of its tag; for an upvalue, of its closure's */
  uint64_t upvalue : 8;
};

struct encoder {
  lua_State *L;
  /* Where the index of names is on the stack. Most messages are plain data, so the first walk has
   * no index (0), and gives up on meeting anything else. */
  int names;
  bool names_are_new;
  const void *globals;
  int depth;
  struct pack_header header;

  unsigned char *bytes, *next, *end;
  struct shared **held; /* counted references */
  size_t held_count, held_capacity;
  /* A list while it fits in `inline_seen`; then a hash table that is at most half full. */
  struct encode_seen *seen;
  size_t seen_count, seen_capacity;

  /* Filled in as a failed walk unwinds, so the path runs from the culprit outwards. Its second half
   * is a ring of the latest steps. A walk without names is never reported, and leaves it empty. */
  enum encode_failure failure;
  int failed_item;
  int path_length;
  char path[2 * ENCODE_PATH_END][ENCODE_STEP_SIZE];

  struct encode_seen inline_seen[ENCODE_INLINE_SEEN];
  struct shared *inline_held[ENCODE_INLINE_HELD];
  unsigned char inline_bytes[ENCODE_INLINE_BYTES];
};

/* ---- Failing ---- */

static COLD bool encode_fail(struct encoder *e, enum encode_failure failure) {
  e->failure = failure;
  e->path_length = 0;
  return false;
}

static char *encode_path_slot(struct encoder *e, int step) {
  return e->path[step < ENCODE_PATH_END ? step : ENCODE_PATH_END + step % ENCODE_PATH_END];
}

/* Adds a step, formatted as by printf, to the path of the failure. */
#define ENCODE_BLAME(e, ...)                                                                       \
  snprintf(encode_path_slot(e, (e)->path_length++), ENCODE_STEP_SIZE, __VA_ARGS__)

static COLD bool encode_blame_part(struct encoder *e, const char *part, const char *name) {
  if (e->names) ENCODE_BLAME(e, "<%s%.40s>", part, name);
  return false;
}

static void encode_blame_string_key(struct encoder *e, const char *key, size_t size) {
  enum { SHOWN = 40 };
  char text[SHOWN + 1] = {0};
  bool identifier = size > 0 && size <= SHOWN && !(key[0] >= '0' && key[0] <= '9');
  for (size_t i = 0; i < size && i < SHOWN; i++) {
    char c = key[i];
    identifier &=
        c == '_' || (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    text[i] = (char)((unsigned char)c < ' ' ? '?' : c);
  }
  if (identifier)
    ENCODE_BLAME(e, ".%s", text);
  else
    ENCODE_BLAME(e, "[\"%s%s\"]", text, size > SHOWN ? "..." : "");
}

/* Blames the value under the key at `key`. */
static COLD bool encode_blame_field(struct encoder *e, int key) {
  lua_State *L = e->L;
  if (!e->names) return false;
  if (lua_type(L, key) == LUA_TSTRING) {
    size_t size;
    const char *text = lua_tolstring(L, key, &size);
    encode_blame_string_key(e, text, size);
  } else if (lua_isinteger(L, key)) {
    ENCODE_BLAME(e, "[%lld]", (long long)lua_tointeger(L, key));
  } else if (lua_type(L, key) == LUA_TNUMBER) {
    ENCODE_BLAME(e, "[%.14g]", (double)lua_tonumber(L, key));
  } else if (lua_isboolean(L, key)) {
    ENCODE_BLAME(e, "[%s]", lua_toboolean(L, key) ? "true" : "false");
  } else {
    ENCODE_BLAME(e, "[a %s]", luaL_typename(L, key));
  }
  return false;
}

static const char *encode_complaint(enum encode_failure failure) {
  switch (failure) {
  case ENCODE_USERDATA:
    return "is a userdata, which cannot be copied; send what is needed to make it (a path, an "
           "address, a descriptor) and make it in the receiver";
  case ENCODE_CDATA:
    return "is a cdata, which cannot be copied; send a number, or its bytes from ffi.string, and "
           "make it in the receiver";
  case ENCODE_C_FUNCTION:
    return "is a C function that no loaded module exports; send a Lua function that obtains it "
           "in the receiver";
  case ENCODE_COROUTINE:
    return "is a coroutine, which cannot be copied; send its function and make the coroutine in "
           "the receiver";
  case ENCODE_DEAD_HANDLE:
    return "is a Tram object whose handle has been finalized; keep the handle reachable until it "
           "is sent";
  default:
    return "is nested more than 1000 levels deep; flatten it, or send it in parts";
  }
}

static COLD NORETURN void encode_raise(struct encoder *e, const char *noun, int number) {
  lua_State *L = e->L;
  if (e->failure == ENCODE_NO_MEMORY) raise_status(L, TRAM_ENOMEM);
  _Static_assert(PACK_MAX_DEPTH == 1000, "encode_complaint gives the limit");
  char path[sizeof e->path + sizeof " ... "];
  size_t size = 0;
  for (int step = e->path_length - 1; step >= 0; step--) {
    const char *text = encode_path_slot(e, step);
    if (step >= ENCODE_PATH_END && step < e->path_length - ENCODE_PATH_END) {
      text = " ... ";
      step = ENCODE_PATH_END;
    }
    size += (size_t)snprintf(path + size, sizeof path - size, "%s", text);
  }
  if (number != 0) noun = lua_pushfstring(L, "%s %d", noun, number + e->failed_item);
  luaL_error(L, "%s: %s %s", noun, size > 0 ? path : "this", encode_complaint(e->failure));
  abort(); /* luaL_error does not return, but is not declared so */
}

/* ---- Scratch memory ---- */

/* Like realloc, for a block that starts out as `inline_block`. */
static void *encode_resize(void *block, const void *inline_block, size_t used, size_t size) {
  if (block != inline_block) return realloc(block, size);
  void *moved = malloc(size);
  return moved ? memcpy(moved, block, used) : NULL;
}

INLINE size_t encode_position(const struct encoder *e) { return (size_t)(e->next - e->bytes); }

static NOINLINE bool encode_grow(struct encoder *e, size_t more) {
  size_t used = encode_position(e), capacity = (size_t)(e->end - e->bytes);
  if (capacity > SIZE_MAX / 4 || more > SIZE_MAX / 4) return encode_fail(e, ENCODE_NO_MEMORY);
  capacity = 2 * capacity + more;
  unsigned char *bytes = encode_resize(e->bytes, e->inline_bytes, used, capacity);
  if (!bytes) return encode_fail(e, ENCODE_NO_MEMORY);
  e->bytes = bytes;
  e->next = bytes + used;
  e->end = bytes + capacity;
  return true;
}

INLINE bool encode_reserve(struct encoder *e, size_t size) {
  return likely((size_t)(e->end - e->next) >= size) || encode_grow(e, size);
}

INLINE bool encode_bytes(struct encoder *e, const void *bytes, size_t size) {
  if (!encode_reserve(e, size)) return false;
  unsigned char *at = e->next;
  e->next = at + size;
  memcpy(at, bytes, size);
  return true;
}

INLINE bool encode_byte(struct encoder *e, int value) {
  return encode_bytes(e, &(unsigned char){(unsigned char)value}, 1);
}

INLINE bool encode_tagged(struct encoder *e, enum pack_tag tag, const void *bytes, size_t size) {
  if (!encode_reserve(e, 1 + size)) return false;
  unsigned char *at = e->next;
  e->next = at + 1 + size;
  at[0] = (unsigned char)tag;
  memcpy(at + 1, bytes, size);
  return true;
}

/* Writes a PACK_HELD item, taking over the caller's reference even if that fails. */
static bool encode_held(struct encoder *e, struct shared *shared) {
  if (e->held_count == e->held_capacity) {
    size_t used = e->held_count * sizeof(struct shared *);
    struct shared **held = encode_resize(e->held, e->inline_held, used, 2 * used);
    if (!held) {
      shared_release(shared);
      return encode_fail(e, ENCODE_NO_MEMORY);
    }
    e->held = held;
    e->held_capacity *= 2;
  }
  e->held[e->held_count++] = shared;
  return encode_byte(e, PACK_HELD);
}

/* ---- What has been written already ---- */

static struct encode_seen *encode_probe(struct encode_seen *slots, size_t capacity,
                                        const void *address) {
  size_t at = (size_t)((uint64_t)(uintptr_t)address * UINT64_C(0x9e3779b97f4a7c15) >> 32);
  for (;; at++) {
    struct encode_seen *slot = &slots[at & (capacity - 1)];
    if (slot->address == address || !slot->address) return slot;
  }
}

INLINE const struct encode_seen *encode_recall(struct encoder *e, const void *address) {
  if (e->seen != e->inline_seen) {
    const struct encode_seen *slot = encode_probe(e->seen, e->seen_capacity, address);
    return slot->address ? slot : NULL;
  }
  for (size_t i = 0; i < e->seen_count; i++)
    if (e->seen[i].address == address) return &e->seen[i];
  return NULL;
}

static NOINLINE bool encode_grow_seen(struct encoder *e) {
  bool was_inline = e->seen == e->inline_seen;
  size_t capacity = e->seen_capacity * (was_inline ? 8 : 2);
  struct encode_seen *slots = calloc(capacity, sizeof *slots);
  if (!slots) return encode_fail(e, ENCODE_NO_MEMORY);
  for (size_t i = 0; i < e->seen_capacity; i++)
    if (e->seen[i].address) *encode_probe(slots, capacity, e->seen[i].address) = e->seen[i];
  if (!was_inline) free(e->seen);
  e->seen = slots;
  e->seen_capacity = capacity;
  return true;
}

/* Notes an address that encode_recall did not know. */
INLINE bool encode_note(struct encoder *e, const void *address, size_t position, int upvalue) {
  struct encode_seen seen = {address, position, (unsigned char)upvalue};
  if (e->seen_count < ENCODE_INLINE_SEEN) {
    e->seen[e->seen_count++] = seen;
    return true;
  }
  if (2 * ++e->seen_count > e->seen_capacity && !encode_grow_seen(e)) return false;
  *encode_probe(e->seen, e->seen_capacity, address) = seen;
  return true;
}

/* Writes `tag` and the position of an earlier item. */
static bool encode_reference(struct encoder *e, enum pack_tag tag, uint64_t position) {
  if (!(e->bytes[position] & PACK_REPEATED)) e->header.repeated++;
  e->bytes[position] |= PACK_REPEATED;
  return encode_tagged(e, tag, &position, sizeof position);
}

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

  int item = 0;
  while (item < count && encode_item(e, first + item)) item++;
  e->failed_item = item;
  struct box *box = item == count ? encode_seal(e) : NULL;

  for (size_t i = 0; i < e->held_count; i++) shared_release(e->held[i]);
  if (e->bytes != e->inline_bytes) free(e->bytes);
  if (e->held != e->inline_held) free(e->held);
  if (e->seen != e->inline_seen) free(e->seen);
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

INTERNAL value_t transfer_encode_list(lua_State *L, int first, int count, const char *noun,
                                      int number) {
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

INTERNAL value_t transfer_encode(lua_State *L, int index, const char *noun, int number) {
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
