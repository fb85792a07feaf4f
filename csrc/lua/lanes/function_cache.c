#include "function_cache.h"

#include "../transfer/decode.h"
#include "../transfer/encode.h"
#include "../transfer/handle.h"
#include "../transfer/names.h"
#include "../vm/guard.h"
#include "../vm/script.h"

enum {
  FCACHE_SLOTS = 31,
  FCACHE_MOST_UPVALUES = 64,
  /* A function that is new each time must not pay for an entry each time. */
  FCACHE_MISSES_TO_REPLACE = 32
};

/* Registry keys of two tables of entries. The sender's is weak, since nothing else empties it. */
static char fcache_sent_key, fcache_received_key;

/* An entry is a guard, whose user value has the function, its bytecode, and for each upvalue that
 * it reaches, the function that has it and its value. */
enum { FCACHE_FUNCTION = 1, FCACHE_BYTECODE, FCACHE_UPVALUES };

struct fcache_entry {
  value_t list; /* nil if the function is not of the kind */
  int misses, count;
  uint64_t named;             /* a bit for each upvalue that goes by name */
  bool has_name, has_helpers; /* the second: whether an upvalue is a function that is copied */
  unsigned char numbers[FCACHE_MOST_UPVALUES]; /* of the upvalues; 0 is LuaJIT's environment */
};

static int fcache_release(lua_State *L) {
  struct fcache_entry *entry = lua_touserdata(L, 1);
  if (!fork_is_cut_off) value_release(entry->list);
  entry->list = VALUE_NIL;
  return 0;
}

static bool fcache_push_upvalue(lua_State *L, int function, int number) {
  if (number) return lua_getupvalue(L, function, number);
  compat_push_environment(L, function);
  return true;
}

/* ---- Making an entry ---- */

struct fcache_walk {
  lua_State *L;
  struct fcache_entry *entry;
  int record, names, seen;
};

/* Whether the value on top of the stack is of the kind. Records the upvalues that it reaches. */
static bool fcache_visit(const struct fcache_walk *walk) {
  lua_State *L = walk->L;
  struct fcache_entry *entry = walk->entry;
  int value = lua_gettop(L), type = lua_type(L, value);
  if (type != LUA_TTABLE && type != LUA_TFUNCTION) return true;
  luaL_checkstack(L, NAMES_STACK + 2, NULL);
  lua_pushglobaltable(L);
  lua_pushvalue(L, value);
  bool is_globals = lua_rawequal(L, -1, -2), is_known = lua_rawget(L, walk->seen) != LUA_TNIL;
  lua_settop(L, value);
  enum name_lookup lookup = names_find(L, walk->names, value, &(struct name){0});
  if (is_globals || lookup == NAME_METHOD) return true;
  if (lookup == NAME_FOUND && !entry->count) return entry->has_name = true;
  if (lookup == NAME_FOUND) return entry->named |= UINT64_C(1) << (entry->count - 1);
  entry->has_helpers |= entry->count > 0;
  if (is_known) return true;
  if (type == LUA_TTABLE || lookup == NAME_STALE || compat_is_native(L, value)) return false;
  lua_pushvalue(L, value);
  lua_pushboolean(L, true);
  lua_rawset(L, walk->seen);
  for (int number = !COMPAT_LUAJIT; fcache_push_upvalue(L, value, number); number++) {
    if (entry->count == FCACHE_MOST_UPVALUES) return false;
    int place = FCACHE_UPVALUES + 2 * entry->count;
    entry->numbers[entry->count++] = (unsigned char)number;
    lua_pushvalue(L, value);
    lua_rawseti(L, walk->record, place);
    lua_pushvalue(L, -1);
    lua_rawseti(L, walk->record, place + 1);
    if (!fcache_visit(walk)) return false;
    lua_pop(L, 1);
  }
  return true;
}

/* Replaces what fcache_find pushed with a new entry, whose `list` the caller sets if it is given
 * one. */
static struct fcache_entry *fcache_add(lua_State *L, const char *key, int slot, int function) {
  lua_pop(L, 1);
  struct fcache_entry *entry = guard_new(L, sizeof *entry, fcache_release);
  int top = lua_gettop(L);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) != LUA_TTABLE) {
    lua_createtable(L, FCACHE_SLOTS, 1);
    lua_pushstring(L, key == &fcache_sent_key ? "v" : "");
    lua_setfield(L, -2, "__mode");
    lua_pushvalue(L, -1);
    lua_setmetatable(L, -2);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, key);
  }
  lua_pushvalue(L, top);
  lua_rawseti(L, -2, slot);
  lua_settop(L, top);

  lua_createtable(L, FCACHE_UPVALUES + 3, 0);
  lua_pushvalue(L, function);
  lua_rawseti(L, -2, FCACHE_FUNCTION);
  lua_pushvalue(L, -1);
  lua_setuservalue(L, top);
  names_push_index(L, false);
  lua_newtable(L);
  lua_pushvalue(L, function);
  bool is_of_kind = fcache_visit(&(struct fcache_walk){L, entry, top + 1, top + 2, top + 3});
  lua_settop(L, top);
  return is_of_kind ? entry : NULL;
}

/* ---- Using one ---- */

/* Pushes the entry in a slot, or nil. */
static struct fcache_entry *fcache_find(lua_State *L, const char *key, int slot) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) != LUA_TTABLE) return NULL;
  lua_rawgeti(L, -1, slot);
  lua_replace(L, -2);
  return lua_touserdata(L, -1);
}

static bool fcache_is_due(struct fcache_entry *entry) {
  return !entry || ++entry->misses >= FCACHE_MISSES_TO_REPLACE;
}

/* Of the two values on top of the stack. To Lua, 1 is 1.0 and 0.0 is -0.0. */
static bool fcache_are_same(lua_State *L) {
  return lua_rawequal(L, -1, -2) &&
         (lua_type(L, -1) != LUA_TNUMBER ||
          (lua_isinteger(L, -1) == lua_isinteger(L, -2) &&
           !signbit(lua_tonumber(L, -1)) == !signbit(lua_tonumber(L, -2))));
}

static bool fcache_is_still_named(lua_State *L) {
  int value = lua_gettop(L);
  bool is_named =
      names_push_last_index(L) && names_find(L, value + 1, value, &(struct name){0}) == NAME_FOUND;
  lua_pop(L, 1);
  return is_named;
}

/* For the entry on top of the stack: pushes its record and its function, and returns whether the
 * upvalues are unchanged. */
static bool fcache_holds(lua_State *L, const struct fcache_entry *entry) {
  luaL_checkstack(L, NAMES_STACK + 6, NULL);
  lua_getuservalue(L, -1);
  int record = lua_gettop(L);
  bool holds = true;
  for (int i = 0; holds && i < entry->count; i++) {
    lua_rawgeti(L, record, FCACHE_UPVALUES + 2 * i);
    fcache_push_upvalue(L, record + 1, entry->numbers[i]);
    lua_rawgeti(L, record, FCACHE_UPVALUES + 2 * i + 1);
    holds = fcache_are_same(L) && (!(entry->named >> i & 1) || fcache_is_still_named(L));
    lua_settop(L, record);
  }
  lua_rawgeti(L, record, FCACHE_FUNCTION);
  return holds && (!entry->has_name || fcache_is_still_named(L));
}

struct fcache_bytecode {
  const char *next;
  size_t left;
};

static int fcache_compare(lua_State *L, const void *bytes, size_t size, void *arg) {
  struct fcache_bytecode *known = arg;
  (void)L;
  if (size > known->left || (size && memcmp(known->next, bytes, size) != 0)) return 1;
  known->next += size;
  known->left -= size;
  return 0;
}

/* A `function` expression in a loop gives a new closure each time, of the same code and variables.
 * The record and its function are on top of the stack. */
static bool fcache_is_twin(lua_State *L, int index) {
  int function = lua_gettop(L), record = function - 1;
  for (int number = !COMPAT_LUAJIT; fcache_push_upvalue(L, index, number); number++)
    if (!fcache_push_upvalue(L, function, number) || !lua_rawequal(L, -1, -2) ||
        (number && lua_upvalueid(L, index, number) != lua_upvalueid(L, function, number)))
      return false;
    else
      lua_settop(L, function);
  if (lua_rawgeti(L, record, FCACHE_BYTECODE) == LUA_TNIL) return false;
  struct fcache_bytecode known = {lua_touserdata(L, -1), lua_rawlen(L, -1)};
  lua_pushvalue(L, index);
  return lua_dump(L, fcache_compare, &known, false) == 0 && !known.left;
}

value_t function_cache_encode(lua_State *L, int index) {
  if (!lua_isfunction(L, index)) return lua_pushnil(L), VALUE_NIL;
  lua_Debug info;
  lua_pushvalue(L, index);
  lua_getinfo(L, ">S", &info);
  uintptr_t hash = info.linedefined < 0 ? (uintptr_t)lua_topointer(L, index)
                                        : (uintptr_t)info.source + (uintptr_t)info.linedefined;
  int slot = (int)(hash % FCACHE_SLOTS) + 1;
  struct fcache_entry *entry = fcache_find(L, &fcache_sent_key, slot);
  int top = lua_gettop(L);
  bool is_hit = entry && entry->list != VALUE_NIL && fcache_holds(L, entry) &&
                (lua_rawequal(L, -1, index) || fcache_is_twin(L, index));
  lua_settop(L, top);
  if (is_hit) return entry->misses = 0, entry->list;
  /* A guard that is made while the state closes is never finalized. */
  if (!fcache_is_due(entry) || compat_in_finalizer(L) ||
      !(entry = fcache_add(L, &fcache_sent_key, slot, index)))
    return VALUE_NIL;
  if (!compat_is_native(L, index)) {
    lua_getuservalue(L, top);
    script_push_bytecode(L, index);
    lua_rawseti(L, -2, FCACHE_BYTECODE);
    lua_pop(L, 1);
  }
  return entry->list = transfer_encode_list(L, index, 1, "argument", 1);
}

/* ---- Keeping one job's upvalues from the next. Both take a function with no helpers. ---- */

#if COMPAT_LUAJIT
static size_t fcache_read_uleb(const unsigned char **at) {
  size_t value = 0;
  for (int shift = 0;; shift += 7) {
    value |= (size_t)(**at & 127) << shift;
    if (*(*at)++ < 128) return value;
  }
}

/* Compiled code has the addresses of upvalues in it, so they cannot be replaced. They are private
 * if the function makes no closure: its dump then has one prototype, and a zero. */
static bool fcache_can_be_private(lua_State *L, const struct fcache_entry *entry, int function) {
  enum { HEADER_SIZE = 4, IS_STRIPPED = 2 };
  if (entry->count <= 1) return true;
  script_push_bytecode(L, function);
  const unsigned char *at = (const unsigned char *)lua_touserdata(L, -1) + HEADER_SIZE;
  for (int parts = fcache_read_uleb(&at) & IS_STRIPPED ? 1 : 2; parts > 0; parts--) {
    size_t size = fcache_read_uleb(&at);
    at += size;
  }
  return *at == 0;
}

#define fcache_make_private(L, entry, function) ((void)0)
#else
#define fcache_can_be_private(L, entry, function) true

static void fcache_make_private(lua_State *L, const struct fcache_entry *entry, int function) {
  static const char source[] = "local value = ... return function() return value end";
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, source) != LUA_TFUNCTION) {
    if (luaL_loadstring(L, source) != LUA_OK) lua_error(L);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, LUA_REGISTRYINDEX, source);
  }
  for (int number = 1; number <= entry->count; number++, lua_pop(L, 1)) {
    lua_pushvalue(L, -1);
    lua_getupvalue(L, function, number);
    lua_call(L, 1, 1);
    lua_upvaluejoin(L, function, number, -1, 1);
  }
}
#endif

void function_cache_decode(lua_State *L, value_t list) {
  int slot = (int)(value_box(list)->size % FCACHE_SLOTS) + 1, function = lua_gettop(L) + 1;
  struct fcache_entry *entry = fcache_find(L, &fcache_received_key, slot);
  if (entry && value_same(entry->list, list) && fcache_holds(L, entry)) {
    entry->misses = 0;
    lua_replace(L, function);
    fcache_make_private(L, entry, function);
  } else {
    lua_settop(L, function);
    transfer_push_list(L, list);
    lua_insert(L, function);
    if (fcache_is_due(entry) && (entry = fcache_add(L, &fcache_received_key, slot, function)) &&
        !entry->has_helpers && fcache_can_be_private(L, entry, function))
      value_retain(entry->list = list);
  }
  lua_settop(L, function);
}

void function_cache_clear(lua_State *L) {
  lua_pushnil(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &fcache_received_key);
}
