#include "class.h"

#include "../vm/wrap.h"
#include "class_test.h"

/* Registry keys. The first three tables have classes as weak keys: for the records of sending (or
 * `true`) and of arriving, and for being firm. The classes by number are weak too. The last few
 * copies to arrive are kept, so that a collection between two objects does not cost a new one. */
static char class_sent_key, class_arrived_key, class_firm_key, class_numbers_key, class_recent_key;
enum { CLASS_RECENT = 32 };

static _Atomic uint64_t class_last_number;

static uint64_t class_new_number(void) { return atomic_fetch_add(&class_last_number, 1) + 1; }

static void class_make_table(lua_State *L, const char *key, const char *mode) {
  lua_createtable(L, 0, 0);
  lua_createtable(L, 0, 1);
  lua_pushstring(L, mode);
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, -2);
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TNIL) lua_insert(L, -2); /* or by a finalizer */
  lua_rawsetp(L, LUA_REGISTRYINDEX, key);
  lua_pop(L, 1);
}

void class_prepare(lua_State *L) {
  bool is_ready = lua_rawgetp(L, LUA_REGISTRYINDEX, &class_recent_key) != LUA_TNIL;
  lua_pop(L, 1);
  if (is_ready) return;
  class_make_table(L, &class_sent_key, "k");
  class_make_table(L, &class_arrived_key, "k");
  class_make_table(L, &class_firm_key, "k");
  class_make_table(L, &class_numbers_key, "v");
  class_make_table(L, &class_recent_key, NULL);
}

/* Pushes what one of those tables has for the class. */
static int class_get(lua_State *L, const char *key, int table) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, key) == LUA_TNIL) return LUA_TNIL;
  lua_pushvalue(L, table);
  int type = lua_rawget(L, -2);
  lua_replace(L, -2);
  return type;
}

/* Pops it. */
static void class_set(lua_State *L, const char *key, int table) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, key);
  lua_pushvalue(L, table);
  lua_pushvalue(L, -3);
  lua_rawset(L, -3);
  lua_pop(L, 2);
}

static bool class_has(lua_State *L, const char *key, int table) {
  bool has = class_get(L, key, table) != LUA_TNIL;
  lua_pop(L, 1);
  return has;
}

static void class_set_number(lua_State *L, int table, uint64_t number) {
  lua_pushinteger(L, (lua_Integer)number);
  lua_pushvalue(L, table);
  class_set(L, &class_numbers_key, lua_gettop(L) - 1);
  lua_pop(L, 1);
}

struct class_record *class_push_record(lua_State *L, int table) {
  class_get(L, &class_sent_key, table);
  return lua_touserdata(L, -1);
}

bool class_is_declared(lua_State *L, int table) { return class_has(L, &class_sent_key, table); }

void class_declare(lua_State *L, int table) {
  if (class_is_declared(L, table)) return;
  lua_pushboolean(L, true);
  class_set(L, &class_sent_key, table);
}

void class_make_firm(lua_State *L, int table) {
  lua_pushboolean(L, true);
  class_set(L, &class_firm_key, table);
}

/* ---- Records ---- */

struct class_scope {
  int names;
  bool has_weak_tables; /* whose contents the collector may take from a copy at any time */
};

static bool class_is_inner(lua_State *L, void *context) {
  const struct class_scope *scope = context;
  int value = lua_gettop(L);
  if (lua_isfunction(L, value) ? compat_is_native(L, value) || wrap_test(L, value)
                               : !lua_istable(L, value) || class_is_declared(L, value))
    return false;
  if (!scope->has_weak_tables && lua_istable(L, value) && class_is_weak_table(L, value))
    return false;
  return !class_has_name(L, value, scope->names);
}

/* Whether the class's record of that kind holds, and is of that version unless that is 0. */
static bool class_record_holds(lua_State *L, const char *key, int table, uint64_t version,
                               enum witness_care care) {
  class_get(L, key, table);
  const struct class_record *record = lua_touserdata(L, -1);
  bool holds = record && (!version || record->numbers.version == version) &&
               witness_holds(L, &record->witness, care, NULL, NULL);
  lua_pop(L, 1);
  return holds;
}

/* ---- Sending ---- */

static void class_start_lineage(lua_State *L, int table, struct class_record *record) {
  uint64_t lineage = class_new_number();
  class_set_number(L, table, lineage);
  record->numbers.lineage = lineage;
  record->numbers.version = class_new_number();
  record->was_copy = class_has(L, &class_arrived_key, table);
  record->is_copy = false;
}

struct class_record *class_survey(lua_State *L, int table, int names) {
  struct class_record *old = class_push_record(L, table), next = {0};
  if (old && witness_holds(L, &old->witness, WITNESS_ALL, NULL, NULL)) return lua_pop(L, 1), old;
  if (old && !old->is_copy) {
    next = *old;
    next.numbers.version = class_new_number();
  } else if (class_record_holds(L, &class_arrived_key, table, 0, WITNESS_BUT_PLAIN_UPVALUES)) {
    class_get(L, &class_arrived_key, table);
    next = *(const struct class_record *)lua_touserdata(L, -1);
    lua_pop(L, 1);
  } else {
    class_start_lineage(L, table, &next);
  }
  struct class_record *record =
      witness_push(L, table, sizeof *record, class_is_inner, &(struct class_scope){names, true});
  next.witness = record->witness;
  next.cache = NULL;
  next.changed_at = next.survey = class_new_number();
  *record = next;
  class_set(L, &class_sent_key, table);
  lua_pop(L, 1);
  return record;
}

static bool class_follow(lua_State *L, int table, struct class_record *record, int other) {
  struct class_record *others = class_push_record(L, other);
  if (!others) return false;
  bool must_firm = record->numbers.is_firm && !others->numbers.is_firm;
  if (must_firm) class_make_firm(L, other);
  others->numbers.is_firm |= must_firm;
  if (others->changed_at <= record->changed_at && !(record->is_copy && others->was_copy))
    return must_firm;
  if (others->changed_at > record->changed_at) record->changed_at = others->changed_at;
  if (!record->is_copy)
    record->numbers.version = class_new_number();
  else if (others->was_copy)
    class_start_lineage(L, table, record);
  return true;
}

bool class_reconcile(lua_State *L, int table) {
  int top = lua_gettop(L), values = top + 2;
  struct class_record *record = class_push_record(L, table);
  bool has_changed = !record->numbers.is_firm && class_has(L, &class_firm_key, table);
  record->numbers.is_firm |= has_changed;
  lua_getuservalue(L, -1);
  for (int i = 1; i <= record->witness.outer; i++, lua_settop(L, values))
    if (lua_rawgeti(L, values, -i) == LUA_TTABLE)
      has_changed |= class_follow(L, table, record, values + 1);
  lua_settop(L, top);
  return has_changed;
}

/* ---- Receiving ---- */

static bool class_push_numbered(lua_State *L, uint64_t number) {
  if (lua_rawgetp(L, LUA_REGISTRYINDEX, &class_numbers_key) == LUA_TNIL) return false;
  lua_pushinteger(L, (lua_Integer)number);
  bool exists = lua_rawget(L, -2) == LUA_TTABLE;
  lua_replace(L, -2);
  return exists;
}

enum class_match class_push_match(lua_State *L, struct pack_class numbers) {
  bool is_own = class_push_numbered(L, numbers.lineage);
  if (!is_own) lua_pop(L, 1);
  if (!is_own && !class_push_numbered(L, numbers.version)) return CLASS_UNKNOWN;
  if (!numbers.is_firm && !class_record_holds(L, is_own ? &class_sent_key : &class_arrived_key,
                                              lua_gettop(L), numbers.version, WITNESS_ALL))
    return CLASS_DIFFERS;
  return is_own ? CLASS_OWN : CLASS_COPY;
}

void class_adopt(lua_State *L, int table, struct pack_class numbers, bool is_to_stay, int names) {
  struct class_record *record =
      witness_push(L, table, sizeof *record, class_is_inner, &(struct class_scope){names, false});
  record->numbers = numbers;
  record->is_copy = true;
  class_set(L, &class_arrived_key, table);
  if (!is_to_stay) return;
  class_set_number(L, table, numbers.version);
  lua_pushinteger(L, (lua_Integer)(numbers.version % CLASS_RECENT) + 1);
  lua_pushvalue(L, table);
  class_set(L, &class_recent_key, lua_gettop(L) - 1);
  lua_pop(L, 1);
}
