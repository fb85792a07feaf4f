#include "map_function.h"

#include "../transfer/class_series.h"
#include "../transfer/class_test.h"
#include "../transfer/encode.h"
#include "../transfer/names.h"
#include "../vm/state.h"

static bool mapfn_is_globals(lua_State *L) {
  lua_pushglobaltable(L);
  bool is_globals = lua_rawequal(L, -1, -2);
  lua_pop(L, 1);
  return is_globals;
}

/* Whether the value on top of the stack is a table or a function that crosses as a copy. */
static bool mapfn_is_copied(lua_State *L, int names) {
  int value = lua_gettop(L), type = lua_type(L, value);
  if (type != LUA_TTABLE && (type != LUA_TFUNCTION || compat_is_native(L, value))) return false;
  return !mapfn_is_globals(L) && names_find(L, names, value, &(struct name){0}) != NAME_FOUND;
}

static bool mapfn_is_in(lua_State *L, int set) {
  lua_pushvalue(L, -1);
  bool is_in = lua_rawget(L, set) != LUA_TNIL;
  lua_pop(L, 1);
  return is_in;
}

/* ---- Classes. Separate messages share one, if they agree on its version and it is firm. ---- */

static uint32_t mapfn_class_count(struct box *pack) {
  struct pack_header header;
  memcpy(&header, box_bytes(pack), sizeof header);
  return header.has_tail ? pack_tail(pack).classes : 0;
}

static struct pack_class mapfn_class_at(struct box *pack, uint32_t i) {
  struct pack_class numbers;
  memcpy(&numbers, pack_classes(pack, pack_tail(pack)) + i * sizeof numbers, sizeof numbers);
  return numbers;
}

/* Whether every receiver will use its one copy of each of them; see class.h. */
static bool mapfn_has_steady_classes(value_t message) {
  struct box *pack = value_box(message);
  uint32_t count = mapfn_class_count(pack);
  for (uint32_t i = 0; i < count; i++)
    if (!mapfn_class_at(pack, i).is_firm) return false;
  return !count || !(pack_tail(pack).shares_table || pack_tail(pack).shares_variable);
}

/* For the value on top of the stack, which is in an item whose own classes are steady. */
static bool mapfn_is_common_class(lua_State *L, struct map_function *function) {
  struct box *pack = value_box(function->message);
  uint32_t count = mapfn_class_count(pack);
  if (!count) return false;
  const struct class_record *record = class_push_record(L, lua_gettop(L));
  lua_pop(L, 1);
  for (uint32_t i = 0; record && i < count; i++) {
    struct pack_class sent = mapfn_class_at(pack, i);
    if (sent.lineage != record->numbers.lineage) continue;
    if (sent.version == record->numbers.version && sent.is_firm == record->numbers.is_firm)
      return mapfn_has_steady_classes(function->message);
    function->is_outdated = true;
  }
  return false;
}

/* ---- What a function and an item have in common ---- */

/* `seen` also links what is still to be searched: each leads to the next, and the last to `true`.
 */
struct mapfn_walk {
  lua_State *L;
  int seen, wanted;              /* the second may be 0 */
  struct map_function *function; /* given with `wanted` */
  bool passes_classes;           /* that are the function's too */
  int names, pending;
  bool has_met;
};

/* For a metatable, on top of the stack. If it is only code, later items can share the worker's. */
static void mapfn_firm_if_common(struct mapfn_walk *walk) {
  lua_State *L = walk->L;
  int table = lua_gettop(L);
  if (!walk->wanted || !mapfn_is_in(L, walk->wanted)) return;
  const struct class_record *record = class_push_record(L, table);
  bool is_loose = record && !record->numbers.is_firm;
  lua_pop(L, 1);
  if (!is_loose || !class_is_code(L, table, walk->names)) return;
  class_make_firm(L, table);
  walk->function->is_outdated = true;
}

/* Pops a value. */
static void mapfn_reach(struct mapfn_walk *walk) {
  lua_State *L = walk->L;
  if (mapfn_is_copied(L, walk->names) && !mapfn_is_in(L, walk->seen) &&
      !(walk->passes_classes && mapfn_is_common_class(L, walk->function))) {
    lua_pushvalue(L, -1);
    lua_pushvalue(L, walk->pending);
    lua_rawset(L, walk->seen);
    lua_replace(L, walk->pending);
  } else {
    lua_pop(L, 1);
  }
}

/* Searches the value on top of the stack. */
static void mapfn_search(struct mapfn_walk *walk) {
  lua_State *L = walk->L;
  int value = lua_gettop(L);
  if (walk->wanted && mapfn_is_in(L, walk->wanted)) walk->has_met = true;
  if (walk->has_met) return;
  if (lua_istable(L, value)) {
    if (lua_getmetatable(L, value)) mapfn_firm_if_common(walk), mapfn_reach(walk);
    for (lua_pushnil(L); lua_next(L, value);) {
      mapfn_reach(walk);
      if (lua_type(L, -1) != LUA_TTABLE && lua_type(L, -1) != LUA_TFUNCTION) continue;
      lua_pushvalue(L, -1);
      mapfn_reach(walk);
    }
    return;
  }
  if (COMPAT_LUAJIT) compat_push_environment(L, value), mapfn_reach(walk);
  for (int n = 1; lua_getupvalue(L, value, n); n++, lua_settop(L, value)) {
    if (mapfn_is_globals(L)) continue;
    mapfn_reach(walk);
    lua_pushlightuserdata(L, lua_upvalueid(L, value, n));
    if (walk->wanted) {
      walk->has_met |= mapfn_is_in(L, walk->wanted);
    } else {
      lua_pushboolean(L, true);
      lua_rawset(L, walk->seen);
    }
  }
}

/* The root is not put in `seen`, so a flat item allocates nothing. */
static bool mapfn_walk(lua_State *L, int root, struct mapfn_walk walk) {
  int top = lua_gettop(L);
  luaL_checkstack(L, NAMES_STACK + CLASS_STACK, NULL);
  if (!names_push_last_index(L)) lua_pop(L, 1), names_push_index(L, false);
  lua_pushboolean(L, true);
  walk.L = L;
  walk.names = top + 1;
  walk.pending = top + 2;
  lua_pushvalue(L, root);
  if (mapfn_is_copied(L, walk.names)) mapfn_search(&walk);
  while (!walk.has_met && !lua_isboolean(L, walk.pending)) {
    lua_settop(L, walk.pending);
    lua_pushvalue(L, walk.pending);
    lua_pushvalue(L, walk.pending);
    lua_rawget(L, walk.seen);
    lua_replace(L, walk.pending);
    mapfn_search(&walk);
  }
  lua_settop(L, top);
  return walk.has_met;
}

void map_function_push_parts(lua_State *L, int index) {
  lua_newtable(L);
  mapfn_walk(L, index, (struct mapfn_walk){.seen = lua_gettop(L)});
  if (!lua_istable(L, index)) return; /* a function's variables stand for it */
  lua_pushvalue(L, index);
  lua_pushboolean(L, true);
  lua_rawset(L, -3);
}

static void mapfn_forget_apart(lua_State *L, const struct map_function *function) {
  lua_newtable(L);
  lua_replace(L, function->apart);
}

/* Whether the value at `item`, which has just been encoded as `message`, has a part in common with
 * the function that the two would not share if they arrived separately. */
static bool mapfn_meets(lua_State *L, struct map_function *function, int item, value_t message) {
  if (lua_isnil(L, function->parts)) {
    map_function_push_parts(L, function->index);
    lua_replace(L, function->parts);
  }
  lua_pushnil(L);
  if (!lua_next(L, function->parts)) return false;
  lua_pop(L, 2);
  bool is_steady = mapfn_has_steady_classes(message);
  if (!is_steady) mapfn_forget_apart(L, function); /* some of that leads to its classes */
  bool meets = mapfn_walk(L, item,
                          (struct mapfn_walk){.seen = function->apart,
                                              .wanted = function->parts,
                                              .function = function,
                                              .passes_classes = is_steady});
  if (meets) mapfn_forget_apart(L, function);
  return meets;
}

/* ---- Sending a batch's items ---- */

/* The fields of a memo. `apart` grows with the items, so it is kept only for so many of them. */
enum { MEMO_PARTS = 1, MEMO_APART, MEMO_SERIES, MEMO_ITEMS, MEMO_MOST_ITEMS = 2048 };

struct map_function map_function_begin_batch(lua_State *L, value_t message, int index, int memo,
                                             bool runs_here) {
  if (lua_isnil(L, memo)) {
    lua_createtable(L, MEMO_ITEMS, 0);
    lua_replace(L, memo);
  }
  int parts = lua_gettop(L) + 1;
  struct map_function function = {
      .message = message, .index = index, .memo = memo, .parts = parts, .apart = parts + 1};
  for (int field = MEMO_PARTS; field <= MEMO_ITEMS; field++) lua_rawgeti(L, memo, field);
  function.series = lua_touserdata(L, -2);
  function.items = (int)lua_tointeger(L, -1);
  lua_pop(L, 2);
  bool may_have_changed = runs_here || state_of(L)->hooks.scheduler;
  if (may_have_changed && function.series) class_series_clear(function.series);
  if (may_have_changed || function.items >= MEMO_MOST_ITEMS || lua_isnil(L, function.apart)) {
    mapfn_forget_apart(L, &function);
    function.items = 0;
  }
  lua_pushnil(L); /* if the batch fails, that may have what was never searched */
  lua_rawseti(L, memo, MEMO_APART);
  return function;
}

void map_function_push_item(lua_State *L, struct map_function *function, int list,
                            lua_Integer number) {
  if (lua_istable(L, list)) {
    if (lua_rawgeti(L, list, number) != LUA_TNIL) return;
    lua_pop(L, 1);
  }
  const struct hooks *hooks = &state_of(L)->hooks;
  if (function->series && (hooks->park || !hooks->is_bare_table(L, list))) {
    class_series_clear(function->series);
    function->items = MEMO_MOST_ITEMS;
  }
  lua_geti(L, list, number);
}

void map_function_encode_item(lua_State *L, struct map_function *function, int number,
                              value_t *slot) {
  int item = lua_gettop(L), type = lua_type(L, item);
  if (type != LUA_TTABLE && type != LUA_TFUNCTION) {
    *slot = transfer_encode(L, item, "item", number);
    return;
  }
  if (!function->series) {
    function->series = class_series_new(L);
    lua_rawseti(L, function->memo, MEMO_SERIES);
  }
  function->items++;
  *slot = transfer_encode_in_series(L, item, 1, "item", number, function->series);
  if (!mapfn_meets(L, function, item, *slot)) return;
  lua_pushvalue(L, function->index);
  value_t both = transfer_encode_list(L, item, 2, "item", number);
  value_release(*slot);
  *slot = both;
}

void map_function_end_batch(lua_State *L, const struct map_function *function) {
  for (int i = 0; i < 2; i++) {
    if (function->is_outdated)
      lua_pushnil(L);
    else
      lua_pushvalue(L, function->parts + i);
    lua_rawseti(L, function->memo, MEMO_PARTS + i);
  }
  lua_pushinteger(L, function->items);
  lua_rawseti(L, function->memo, MEMO_ITEMS);
}

/* ---- Upvalues. A record lists each one's function, its number and its value. ---- */

/* Pops a value. */
static void mapfn_list_upvalues(lua_State *L, int record, int names, int seen) {
  int function = lua_gettop(L), size = (int)lua_rawlen(L, record);
  if (lua_isfunction(L, function) && mapfn_is_copied(L, names) && !mapfn_is_in(L, seen)) {
    for (int n = 1; lua_getupvalue(L, function, n); n++, lua_settop(L, function)) {
      if (mapfn_is_globals(L)) continue;
      lua_pushvalue(L, function);
      lua_rawseti(L, record, ++size);
      lua_pushinteger(L, lua_isnil(L, -1) ? -n : n); /* a list cannot hold nil */
      lua_rawseti(L, record, ++size);
      if (lua_isnil(L, -1)) lua_pushboolean(L, false);
      lua_rawseti(L, record, ++size);
    }
    lua_pushboolean(L, true);
    lua_rawset(L, seen);
  }
  lua_settop(L, function - 1);
}

void map_function_record(lua_State *L) {
  int record = lua_gettop(L), names = record + 1, seen = record + 2;
  luaL_checkstack(L, NAMES_STACK + 8, NULL);
  lua_newtable(L);
  lua_insert(L, record);
  lua_rawseti(L, record, 0);
  names_push_index(L, false);
  lua_newtable(L);
  for (int i = 0; i <= (int)lua_rawlen(L, record); i += 3) {
    lua_rawgeti(L, record, i);
    mapfn_list_upvalues(L, record, names, seen);
  }
  lua_settop(L, record);
}

void map_function_reset(lua_State *L, int record, int size) {
  for (int i = 1; i < size; i += 3, lua_pop(L, 2)) {
    lua_rawgeti(L, record, i);
    lua_rawgeti(L, record, i + 1);
    int number = (int)lua_tointeger(L, -1);
    lua_rawgeti(L, record, number < 0 ? -1 : i + 2);
    lua_setupvalue(L, -3, number < 0 ? -number : number);
  }
}
