#include "map_function.h"

#include "../transfer/class.h"
#include "../transfer/names.h"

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
  struct map_function *function; /* if its classes may be passed over */
  int names, pending;
  bool has_met;
};

/* Pops a value. */
static void mapfn_reach(struct mapfn_walk *walk) {
  lua_State *L = walk->L;
  if (mapfn_is_copied(L, walk->names) && !mapfn_is_in(L, walk->seen) &&
      !(walk->function && mapfn_is_common_class(L, walk->function))) {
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
    if (lua_getmetatable(L, value)) mapfn_reach(walk);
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
static bool mapfn_walk(lua_State *L, int root, int seen, int wanted,
                       struct map_function *function) {
  int top = lua_gettop(L);
  luaL_checkstack(L, NAMES_STACK + 8, NULL);
  if (!names_push_last_index(L)) lua_pop(L, 1), names_push_index(L, false);
  lua_pushboolean(L, true);
  struct mapfn_walk walk = {L, seen, wanted, function, top + 1, top + 2, false};
  lua_pushvalue(L, root);
  if (mapfn_is_copied(L, walk.names)) mapfn_search(&walk);
  while (!walk.has_met && !lua_isboolean(L, walk.pending)) {
    lua_settop(L, walk.pending);
    lua_pushvalue(L, walk.pending);
    lua_pushvalue(L, walk.pending);
    lua_rawget(L, seen);
    lua_replace(L, walk.pending);
    mapfn_search(&walk);
  }
  lua_settop(L, top);
  return walk.has_met;
}

void map_function_push_parts(lua_State *L, int index) {
  lua_newtable(L);
  mapfn_walk(L, index, lua_gettop(L), 0, NULL);
  if (!lua_istable(L, index)) return; /* a function's variables stand for it */
  lua_pushvalue(L, index);
  lua_pushboolean(L, true);
  lua_rawset(L, -3);
}

static void mapfn_forget_apart(lua_State *L, const struct map_function *function) {
  lua_newtable(L);
  lua_replace(L, function->apart);
}

bool map_function_meets(lua_State *L, struct map_function *function, int item, value_t message) {
  lua_pushnil(L);
  if (!lua_next(L, function->parts)) return false;
  lua_pop(L, 2);
  bool is_steady = mapfn_has_steady_classes(message);
  if (!is_steady) mapfn_forget_apart(L, function); /* some of that leads to its classes */
  bool meets = mapfn_walk(L, item, function->apart, function->parts, is_steady ? function : NULL);
  if (meets) mapfn_forget_apart(L, function);
  return meets;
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
