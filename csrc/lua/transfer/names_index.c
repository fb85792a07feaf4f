/* Decides which values have names, and which of several names a value goes by.
 *
 * A name promises that `require` gives the receiver an equivalent value. That holds for what a
 * module defines, and not for what a program stores in it later. The two cannot be told apart for
 * certain, so whatever can be copied gets a name only on good evidence that it is the module's. */
#include "names_index.h"

#include "../vm/wrap.h"
#include "authorship.h"
#include "handle.h"
#include "names_standard.h"

#include <string.h>

/* A module may hold any amount of data, and these bound the time spent looking for code in it. */
enum { NAMES_MAX_FIELDS = 2048, NAMES_MAX_VISITS = 4096 };

/* A search of one module. The ints that are not counts are absolute stack positions. */
struct names_scan {
  lua_State *L;
  int index;
  int visited;   /* table or function -> the length of the shortest path by which it was searched */
  int visits[2]; /* by paths without and with an index, so that long lists crowd out no field */
  const char *module;
  const char *standard_fields; /* NULL unless it is a standard library */
  struct names_entry path;     /* to the value in hand */
  int keys[NAME_MAX_STEPS];
};

static bool names_path_is_better(struct names_scan *scan, const struct names_entry *old) {
  const struct names_entry *path = &scan->path;
  if (path->origin != old->origin) return path->origin < old->origin;
  if (path->indexes != old->indexes) return path->indexes < old->indexes;
  if (path->length != old->length) return path->length < old->length;
  if (path->own_functions != old->own_functions) return path->own_functions > old->own_functions;
  /* The order of package.loaded differs from run to run, and the choice should not. */
  lua_rawgeti(scan->L, -1, 1);
  bool sorts_first = strcmp(scan->module, lua_tostring(scan->L, -1)) < 0;
  lua_pop(scan->L, 1);
  return sorts_first;
}

/* Gives the value the current path as its name, unless it has a better one. */
static void names_offer(struct names_scan *scan, int value, bool only_while_empty) {
  lua_State *L = scan->L;
  const struct names_entry *old = names_push_entry(L, scan->index, value);
  bool better = old ? names_path_is_better(scan, old) : lua_isnil(L, -1);
  lua_pop(L, 1);
  if (!better) return;

  lua_pushvalue(L, value);
  lua_createtable(L, scan->path.length, 1);
  struct names_entry *entry = lua_newuserdata(L, sizeof *entry);
  *entry = scan->path;
  entry->only_while_empty = only_while_empty;
  lua_rawseti(L, -2, 0);
  for (int i = 0; i < entry->length; i++) {
    lua_pushvalue(L, scan->keys[i]);
    lua_rawseti(L, -2, i + 1);
  }
  lua_rawset(L, scan->index);
}

/* Whether the module defined this function, as far as can be told. */
static bool names_module_owns(struct names_scan *scan, int function) {
  return lua_iscfunction(scan->L, function) || scan->path.origin == ORIGIN_TRAM ||
         authorship_is_modules(scan->L, function, scan->module);
}

static bool names_is_standard(struct names_scan *scan, int value) {
  const struct names_entry *entry = names_push_entry(scan->L, scan->index, value);
  lua_pop(scan->L, 1);
  return entry && entry->origin == ORIGIN_STANDARD;
}

static bool names_is_module(struct names_scan *scan, int value) {
  const struct names_entry *entry = names_push_entry(scan->L, scan->index, value);
  lua_pop(scan->L, 1);
  return entry && entry->length == 1;
}

struct names_survey {
  int fields; /* stops growing past NAMES_MAX_FIELDS */
  int own_functions, other_functions;
  bool has_metamethod;
};

static struct names_survey names_survey_table(struct names_scan *scan, int table) {
  lua_State *L = scan->L;
  struct names_survey survey = {0};
  int key = lua_gettop(L) + 1, value = key + 1;
  for (lua_pushnil(L); survey.fields <= NAMES_MAX_FIELDS && lua_next(L, table); lua_pop(L, 1)) {
    survey.fields++;
    if (lua_type(L, key) == LUA_TSTRING && lua_tostring(L, key)[0] == '_' &&
        names_is_metamethod(L, key))
      survey.has_metamethod = true;
    if (!lua_isfunction(L, value) || names_is_standard(scan, value)) continue;
    if (names_module_owns(scan, value))
      survey.own_functions++;
    else
      survey.other_functions++;
  }
  lua_settop(L, key - 1);
  return survey;
}

static bool names_has_metafield(lua_State *L, int value, const char *field) {
  if (!luaL_getmetafield(L, value, field)) return false;
  lua_pop(L, 1);
  return true;
}

/* A metatable, or a callable table, that the module exports or made for its own use. One that lies
 * deeper and has only other people's methods was probably registered there by the program. */
static bool names_is_class(struct names_scan *scan, int table, struct names_survey survey) {
  if (!survey.has_metamethod && !names_has_metafield(scan->L, table, "__call")) return false;
  if (scan->path.length == 2 || survey.own_functions > 0) return true;
  return scan->path.steps[scan->path.length - 1] == STEP_UPVALUE && survey.other_functions == 0;
}

/* A table such as json.null, whose identity is its whole meaning. An empty object or weak cache is
 * not one. */
static bool names_is_sentinel(struct names_scan *scan, int table, struct names_survey survey) {
  lua_State *L = scan->L;
  if (scan->path.length != 2 || survey.fields > 0 || !lua_getmetatable(L, table)) return false;
  lua_pop(L, 1);
  return !names_has_metafield(L, table, "__index") && !names_has_metafield(L, table, "__mode");
}

static void names_consider(struct names_scan *scan, int value);

/* Considers the value on top of the stack, reached by `step` with the key below it. */
static void names_descend(struct names_scan *scan, enum name_step step) {
  int value = lua_gettop(scan->L);
  scan->path.steps[scan->path.length] = step;
  scan->keys[scan->path.length++] = value - 1;
  scan->path.indexes += step == STEP_INDEX;
  names_consider(scan, value);
  scan->path.indexes -= step == STEP_INDEX;
  scan->path.length--;
}

/* The same, for a field whose key is not a string. */
static void names_descend_by_index(struct names_scan *scan) {
  lua_State *L = scan->L;
  lua_Integer key = lua_isinteger(L, -2) ? lua_tointeger(L, -2) : INT32_MAX;
  if (key <= INT32_MIN || key >= INT32_MAX || !(lua_isfunction(L, -1) || lua_istable(L, -1)))
    return;
  lua_pushfstring(L, "%d", (int)key);
  lua_pushvalue(L, -2);
  names_descend(scan, STEP_INDEX);
  lua_pop(L, 2);
}

/* Programs often define `unpack` and `table.unpack` in terms of each other. */
static bool names_is_alias(const struct names_scan *scan, int key) {
  return strcmp(lua_tostring(scan->L, key), "unpack") == 0 &&
         strcmp(scan->module, COMPAT_LUAJIT ? "table" : "_G") == 0;
}

static void names_search_fields(struct names_scan *scan, int table) {
  lua_State *L = scan->L;
  bool only_listed = scan->standard_fields && scan->path.length == 1;
  for (lua_pushnil(L); lua_next(L, table); lua_pop(L, 1)) {
    if (lua_type(L, -2) != LUA_TSTRING) {
      if (!only_listed && scan->visits[1] <= NAMES_MAX_VISITS) names_descend_by_index(scan);
      continue;
    }
    if (only_listed && names_is_alias(scan, -2)) continue;
    if (only_listed && (lua_istable(L, -1) || !names_list_has(scan->standard_fields, L, -2)))
      continue;
    names_descend(scan, STEP_FIELD);
  }
}

static void names_search_metatable(struct names_scan *scan, int value) {
  lua_State *L = scan->L;
  lua_pushliteral(L, "");
  if (lua_getmetatable(L, value)) {
    names_descend(scan, STEP_METATABLE);
    lua_pop(L, 1);
  }
  lua_pop(L, 1);
}

/* Many modules keep their metatables in local variables. */
static void names_search_upvalues(struct names_scan *scan, int function) {
  lua_State *L = scan->L;
  const char *name;
  for (int n = 1; (name = lua_getupvalue(L, function, n)); n++) {
    if (name[0] == '(' || name[0] == '\0')
      lua_pushfstring(L, "%d", n);
    else
      lua_pushstring(L, name);
    lua_insert(L, -2);
    names_descend(scan, STEP_UPVALUE);
    lua_pop(L, 2);
  }
}

/* Whether to look inside the value. Notes the visit if so. */
static bool names_should_search(struct names_scan *scan, int value) {
  lua_State *L = scan->L;
  if (scan->path.length == NAME_MAX_STEPS) return false;
  lua_pushvalue(L, value);
  lua_rawget(L, scan->visited);
  bool seen = !lua_isnil(L, -1) && lua_tointeger(L, -1) <= scan->path.length;
  lua_pop(L, 1);
  if (seen) return false;
  lua_pushvalue(L, value);
  lua_pushinteger(L, scan->path.length);
  lua_rawset(L, scan->visited);
  return true;
}

static void names_consider_function(struct names_scan *scan, int function) {
  bool in_c = compat_is_native(scan->L, function);
  if (!in_c && (scan->standard_fields || !names_module_owns(scan, function))) return;
  /* A variable that holds a function is too likely to be a callback that the program set. */
  if (scan->path.steps[scan->path.length - 1] != STEP_UPVALUE) names_offer(scan, function, false);
  if (!in_c && names_should_search(scan, function)) names_search_upvalues(scan, function);
}

static void names_consider_table(struct names_scan *scan, int table) {
  bool is_listed = scan->path.indexes > 0;
  if ((scan->path.length > 2 || is_listed) && scan->visits[is_listed]++ > NAMES_MAX_VISITS) return;
  if (names_is_module(scan, table)) return;
  struct names_survey survey = names_survey_table(scan, table);
  if (survey.fields > NAMES_MAX_FIELDS) return;
  bool is_class = names_is_class(scan, table, survey);
  bool has_name = is_class || names_is_sentinel(scan, table, survey);
  if (has_name) names_offer(scan, table, !is_class);
  /* Any other table may be a namespace if it is exported. A private one is likely to be state that
   * a freshly loaded module lacks, and so is an instance: its class is not named through it. */
  if (!has_name && scan->path.steps[scan->path.length - 1] == STEP_UPVALUE) return;
  if (!names_should_search(scan, table)) return;
  names_search_fields(scan, table);
  if (has_name) names_search_metatable(scan, table);
}

/* A userdata in a module is usually state, such as a connection. The receiver's would be another
 * one, so only the standard files have names. */
static void names_consider_userdata(struct names_scan *scan, int userdata) {
  if (scan->path.length != 2 || !scan->standard_fields) return;
  if (!names_is_standard_file(scan->L, userdata)) return;
  names_offer(scan, userdata, false);
  names_search_metatable(scan, userdata);
}

static void names_consider(struct names_scan *scan, int value) {
  int type = lua_type(scan->L, value);
  if (type == LUA_TFUNCTION) names_consider_function(scan, value);
  if (type == LUA_TTABLE) names_consider_table(scan, value);
  if (type == LUA_TUSERDATA) names_consider_userdata(scan, value);
}

/* Starts on the module whose name and value are on top of the stack. */
static struct names_scan names_begin_module(lua_State *L, int index) {
  int module = lua_gettop(L);
  struct names_scan scan = {.L = L, .index = index, .module = lua_tostring(L, module - 1)};
  scan.standard_fields = names_standard_fields(scan.module);
  scan.path = (struct names_entry){.origin = ORIGIN_OTHER, .length = 1, .steps = {STEP_MODULE}};
  scan.keys[0] = module - 1;
  if (scan.standard_fields)
    scan.path.origin = ORIGIN_STANDARD;
  else if (strcmp(scan.module, "tram") == 0 || strcmp(scan.module, "tram.pool") == 0)
    scan.path.origin = ORIGIN_TRAM;
  else if (lua_istable(L, module))
    scan.path.own_functions = names_survey_table(&scan, module).own_functions;
  else if (lua_isfunction(L, module))
    scan.path.own_functions = names_module_owns(&scan, module);
  return scan;
}

static void names_search_module(struct names_scan *scan, int module) {
  lua_State *L = scan->L;
  lua_newtable(L);
  scan->visited = lua_gettop(L);
  if (lua_istable(L, module)) {
    names_search_fields(scan, module);
    if (!scan->standard_fields) names_search_metatable(scan, module);
  } else if (lua_isfunction(L, module)) {
    names_consider_function(scan, module);
  }
  lua_pop(L, 1);
}

/* Marks the C functions in the table on top of the stack that are the same in every state. */
static void names_add_methods(lua_State *L, int index) {
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 1)) {
    if (!wrap_to_cfunction(L, -1)) continue;
    if (lua_iscfunction(L, -1) && lua_getupvalue(L, -1, 1)) {
      lua_pop(L, 1);
      continue;
    }
    lua_pushvalue(L, -1);
    lua_pushboolean(L, true);
    lua_rawset(L, index);
  }
}

static void names_add_handle_methods(lua_State *L, int index) {
  handle_push_kinds(L);
  for (lua_pushnil(L); lua_next(L, -2); lua_pop(L, 2)) {
    lua_pushliteral(L, "__index");
    if (lua_rawget(L, -2) == LUA_TTABLE) names_add_methods(L, index);
  }
  lua_pop(L, 1);
}

static int names_push_weak_table(lua_State *L, const char *mode, int size) {
  lua_createtable(L, 0, size);
  lua_createtable(L, 0, 1);
  lua_pushstring(L, mode);
  lua_setfield(L, -2, "__mode");
  lua_setmetatable(L, -2);
  return lua_gettop(L);
}

COLD void names_build(lua_State *L) {
  enum { STANDARD_VALUES = 200, STANDARD_MODULES = 16 };
  luaL_checkstack(L, 6 * NAME_MAX_STEPS + 2 * NAMES_STACK, "to index the loaded modules");
  int index = names_push_weak_table(L, "k", STANDARD_VALUES);
  int snapshot = names_push_weak_table(L, "v", STANDARD_MODULES);
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  int loaded = lua_gettop(L), module = loaded + 2;

  /* Modules first, so that no search strays from one into another. */
  for (lua_pushnil(L); lua_next(L, loaded); lua_pop(L, 1)) {
    if (!names_pair_is_module(L)) continue;
    struct names_scan scan = names_begin_module(L, index);
    names_offer(&scan, module, false);
    lua_pushvalue(L, module - 1);
    lua_pushvalue(L, module);
    lua_rawset(L, snapshot);
  }
  /* Then the standard library, so that aliases of its functions are known for what they are. */
  for (int standard = 1; standard >= 0; standard--) {
    for (lua_pushnil(L); lua_next(L, loaded); lua_pop(L, 1)) {
      if (!names_pair_is_module(L)) continue;
      if ((names_standard_fields(lua_tostring(L, module - 1)) != NULL) != standard) continue;
      struct names_scan scan = names_begin_module(L, index);
      names_search_module(&scan, module);
    }
  }
  names_add_handle_methods(L, index);

  lua_rawseti(L, index, NAMES_LOADED_SLOT);
}
