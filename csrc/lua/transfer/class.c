#include "class.h"

#include "../vm/wrap.h"
#include "names.h"

/* Registry keys. The records have weak keys, and the classes by number weak values. The last few
 * copies to arrive are kept, so that a collection between two objects does not cost a new one. */
static char class_records_key, class_numbers_key, class_recent_key;
enum { CLASS_RECENT = 32 };

static _Atomic uint64_t class_last_number;

static uint64_t class_new_number(void) { return atomic_fetch_add(&class_last_number, 1) + 1; }

static void class_make_table(lua_State *L, const char *key, const char *mode) {
  lua_createtable(L, 0, 0);
  lua_createtable(L, 0, 1);
  lua_pushstring(L, mode);
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, -2);
  lua_rawsetp(L, LUA_REGISTRYINDEX, key);
}

void class_open(lua_State *L) {
  class_make_table(L, &class_records_key, "k");
  class_make_table(L, &class_numbers_key, "v");
  class_make_table(L, &class_recent_key, NULL);
}

struct class_record *class_push_record(lua_State *L, int table) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &class_records_key);
  lua_pushvalue(L, table);
  lua_rawget(L, -2);
  lua_replace(L, -2);
  return lua_touserdata(L, -1);
}

struct class_record *class_push_numbered(lua_State *L, uint64_t id) {
  int table = lua_gettop(L) + 1;
  lua_rawgetp(L, LUA_REGISTRYINDEX, &class_numbers_key);
  lua_pushinteger(L, (lua_Integer)id);
  bool exists = lua_rawget(L, table) == LUA_TTABLE;
  lua_replace(L, table);
  struct class_record *record = exists ? class_push_record(L, table) : NULL;
  if (!record) lua_settop(L, table - 1);
  return record;
}

/* Pops a record, or `true` for a class that has none yet. */
static void class_set_record(lua_State *L, int table) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &class_records_key);
  lua_pushvalue(L, table);
  lua_pushvalue(L, -3);
  lua_rawset(L, -3);
  lua_pop(L, 2);
}

static void class_set_number(lua_State *L, int table, uint64_t id) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &class_numbers_key);
  lua_pushinteger(L, (lua_Integer)id);
  lua_pushvalue(L, table);
  lua_rawset(L, -3);
  lua_pop(L, 1);
}

static bool class_is_declared(lua_State *L, int table) {
  class_push_record(L, table);
  bool is_declared = lua_toboolean(L, -1);
  lua_pop(L, 1);
  return is_declared;
}

void class_declare(lua_State *L, int table) {
  if (class_is_declared(L, table)) return;
  lua_pushboolean(L, true);
  class_set_record(L, table);
}

/* ---- Which tables are classes ---- */

/* What a table's fields say about it. */
struct class_signs {
  bool has_function, has_other_key, has_metamethod, has_index, is_own_index, is_weak;
  int inner_classes; /* fields such as `__instanceDict`, which are their own __index */
};

/* It gives up on one that has many fields and no sign of a class among the first of them, if
 * `is_doubtful`. No name is looked up, since making a string may run a finalizer. */
static struct class_signs class_read_signs(lua_State *L, int table, bool is_doubtful, int depth) {
  enum { DOUBTFUL_FIELDS = 64 };
  struct class_signs signs = {0};
  int key = lua_gettop(L) + 1, value = key + 1, fields = 0;
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key)) {
    const char *name = lua_type(L, key) == LUA_TSTRING ? lua_tostring(L, key) : "";
    int type = lua_type(L, value);
    signs.has_function |= type == LUA_TFUNCTION;
    if (name[0] != '_' || name[1] != '_') {
      signs.has_other_key = true;
      if (is_doubtful && !signs.has_function && (!*name || ++fields > DOUBTFUL_FIELDS)) break;
    } else if (strcmp(name, "__index") == 0) {
      signs.has_index = true;
      signs.is_own_index = lua_rawequal(L, value, table);
    } else if (type == LUA_TTABLE && depth && lua_checkstack(L, 2)) {
      signs.inner_classes += class_read_signs(L, value, true, 0).is_own_index;
    } else {
      signs.has_metamethod |= type == LUA_TFUNCTION;
      signs.is_weak |= strcmp(name, "__mode") == 0;
    }
  }
  lua_settop(L, key - 1);
  return signs;
}

static bool class_has_name(lua_State *L, int value, int names) {
  struct name name;
  lua_pushglobaltable(L);
  bool is_globals = lua_rawequal(L, -1, value);
  lua_pop(L, 1);
  return is_globals || names_find(L, names, value, &name) != NAME_NONE;
}

/* Whether the table at `value` has code, and so is not one object's hidden data. */
static bool class_is_code(lua_State *L, int value, int table, int names) {
  return lua_rawequal(L, value, table) || class_has_name(L, value, names) ||
         class_is_declared(L, value) || class_read_signs(L, value, false, 0).has_function;
}

/* For a metatable that is not its own __index. A proxy's, or a closure's, fails this. */
static bool class_has_only_code(lua_State *L, int table, int names) {
  int value = lua_gettop(L) + 2, upvalue = value + 1;
  bool is_code = lua_checkstack(L, 3 + NAMES_STACK);
  for (lua_pushnil(L); is_code && lua_next(L, table); lua_settop(L, value - 1)) {
    if (lua_istable(L, value)) is_code = class_is_code(L, value, table, names);
    if (!lua_isfunction(L, value) || class_has_name(L, value, names)) continue;
    for (int n = 1; is_code && lua_getupvalue(L, value, n); n++, lua_settop(L, value)) {
      int type = lua_type(L, upvalue);
      is_code = type == LUA_TTABLE ? class_is_code(L, upvalue, table, names) : type >= LUA_TSTRING;
    }
  }
  lua_settop(L, value - 2);
  return is_code;
}

bool class_test(lua_State *L, int table, enum class_role role, int names) {
  bool has_metatable = lua_getmetatable(L, table);
  bool is_own_metatable = has_metatable && lua_rawequal(L, -1, table);
  lua_pop(L, has_metatable);
  if (class_is_declared(L, table)) return true;
  if (is_own_metatable) return false;
  struct class_signs signs = class_read_signs(L, table, role == AS_VALUE, 1);
  if (signs.is_own_index) return role != AS_VALUE || signs.has_function || !signs.has_other_key;
  if (role == AS_INDEX_OF_CLASS && signs.has_function) return true;
  if (has_metatable && signs.inner_classes) return true;
  return (signs.has_index || signs.has_metamethod) && class_has_only_code(L, table, names);
}

/* ---- Sending ---- */

static bool class_is_inner(lua_State *L, void *names) {
  int value = lua_gettop(L);
  if (lua_isfunction(L, value) ? compat_is_native(L, value) || wrap_test(L, value)
                               : !lua_istable(L, value) || class_is_declared(L, value))
    return false;
  bool is_weak = lua_istable(L, value) && lua_getmetatable(L, value) &&
                 class_read_signs(L, value + 1, false, 0).is_weak;
  lua_settop(L, value);
  return !is_weak && !class_has_name(L, value, *(const int *)names);
}

static void class_take_over(lua_State *L, int table, struct class_record *record) {
  uint64_t id = class_new_number();
  class_set_number(L, table, id);
  record->sent_as = (struct pack_class){id, 1};
}

struct class_record *class_survey(lua_State *L, int table, int names) {
  struct class_record *old = class_push_record(L, table), next = {0};
  if (old && old->survey && witness_holds(L, &old->witness, NULL, NULL)) return lua_pop(L, 1), old;
  if (old) next = *old;
  if (old && class_is_own(old, old->sent_as.id))
    next.sent_as.version++;
  else if (!old || !witness_own_fields_hold(L, &old->witness))
    class_take_over(L, table, &next);
  struct class_record *record = witness_push(L, table, sizeof *record, class_is_inner, &names);
  record->sent_as = next.sent_as;
  record->copy_of = next.copy_of;
  record->survey = class_new_number();
  class_set_record(L, table);
  lua_pop(L, 1);
  return record;
}

bool class_follow_others(lua_State *L, int table) {
  int top = lua_gettop(L);
  struct class_record *record = class_push_record(L, table);
  bool must_follow = false;
  lua_getuservalue(L, -1);
  for (int i = 1; !class_is_own(record, record->sent_as.id) && i <= record->witness.outer; i++) {
    const struct class_record *other =
        lua_rawgeti(L, top + 2, -i) == LUA_TTABLE ? class_push_record(L, top + 3) : NULL;
    must_follow = other && other->copy_of.id && class_is_own(other, other->sent_as.id);
    lua_settop(L, top + 2);
    if (must_follow) class_take_over(L, table, record);
  }
  lua_settop(L, top);
  return must_follow;
}

/* ---- Receiving ---- */

/* What it adds comes first, since that can fail. */
void class_replace(lua_State *L, int table, int contents) {
  int key = lua_gettop(L) + 1;
  for (lua_pushnil(L); lua_next(L, contents);) {
    lua_pushvalue(L, key);
    lua_insert(L, -2);
    lua_rawset(L, table);
  }
  for (lua_pushnil(L); lua_next(L, table); lua_settop(L, key)) {
    lua_pushvalue(L, key);
    if (lua_rawget(L, contents) != LUA_TNIL) continue;
    lua_pushvalue(L, key);
    lua_pushnil(L);
    lua_rawset(L, table);
  }
  lua_setmetatable(L, table);
}

void class_adopt(lua_State *L, int table, struct pack_class arrival) {
  struct class_record *record = witness_push(L, table, sizeof *record, NULL, NULL);
  record->sent_as = record->copy_of = arrival;
  class_set_record(L, table);
  class_set_number(L, table, arrival.id);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &class_recent_key);
  lua_pushvalue(L, table);
  lua_rawseti(L, -2, (int)(arrival.id % CLASS_RECENT) + 1);
  lua_pop(L, 1);
}
