#include "class_test.h"

#include "names.h"

/* What a table's fields say about it. */
struct class_signs {
  bool has_function, has_other_key, has_metamethod, has_index, is_own_index, is_weak;
  bool index_is_table, index_has_code; /* the second if it is not one object's hidden data */
  bool has_inner_class;  /* a field such as `__instanceDict`, which is its own __index */
  bool may_change_state; /* it has a metamethod by which an object would change what that holds */
};

/* It gives up on one that has many fields and no sign of a class among the first of them, if
 * `is_doubtful`. No name is looked up, since making a string may run a finalizer. */
static struct class_signs class_read_signs(lua_State *L, int table, bool is_doubtful, int depth) {
  enum { DOUBTFUL_FIELDS = 64 };
  struct class_signs signs = {0};
  int key = lua_gettop(L) + 1, value = key + 1, fields = 0;
  if (!lua_checkstack(L, 4)) return signs;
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
      signs.index_is_table = type == LUA_TTABLE;
      signs.may_change_state |= !signs.index_is_table;
      signs.index_has_code = !signs.index_is_table || signs.is_own_index ||
                             class_is_declared(L, value) || lua_getmetatable(L, value) ||
                             (depth && class_read_signs(L, value, false, 0).has_function);
    } else if (strcmp(name, "__newindex") == 0 || strcmp(name, "__call") == 0 ||
               strcmp(name, "__gc") == 0 || strcmp(name, "__close") == 0) {
      signs.has_metamethod = signs.may_change_state = true;
    } else if (type == LUA_TTABLE) {
      signs.has_inner_class |= depth && class_read_signs(L, value, true, 0).is_own_index;
    } else {
      signs.has_metamethod |= type == LUA_TFUNCTION;
      signs.is_weak |= strcmp(name, "__mode") == 0;
    }
  }
  lua_settop(L, key - 1);
  return signs;
}

bool class_has_name(lua_State *L, int value, int names) {
  struct name name;
  lua_pushglobaltable(L);
  bool is_globals = lua_rawequal(L, -1, value);
  lua_pop(L, 1);
  return is_globals || names_find(L, names, value, &name) != NAME_NONE;
}

/* Whether nothing that the value leads to can vary: it is all functions, classes and modules. */
static bool class_is_only_code(lua_State *L, int value, int table, int names, int *budget) {
  int type = lua_type(L, value), top = lua_gettop(L);
  if (type != LUA_TTABLE && type != LUA_TFUNCTION) return type == LUA_TUSERDATA;
  if (--*budget < 0 || !lua_checkstack(L, 3 + NAMES_STACK)) return false;
  bool is_class =
      type == LUA_TTABLE && (lua_rawequal(L, value, table) || class_is_declared(L, value) ||
                             class_read_signs(L, value, true, 0).is_own_index);
  if (value != table && (is_class || class_has_name(L, value, names))) return true;
  bool is_code = true, is_empty = true;
  if (type == LUA_TTABLE) {
    for (lua_pushnil(L); is_code && lua_next(L, value); lua_settop(L, top + 1), is_empty = false)
      is_code = (value == table && lua_type(L, top + 2) < LUA_TTABLE) ||
                class_is_only_code(L, top + 2, table, names, budget);
  } else {
    for (int n = 1; is_code && lua_getupvalue(L, value, n); n++, lua_settop(L, top))
      is_code =
          lua_rawequal(L, top + 1, value) || class_is_only_code(L, top + 1, table, names, budget);
  }
  lua_settop(L, top);
  return is_code && !(type == LUA_TTABLE && is_empty && value != table);
}

bool class_is_code(lua_State *L, int table, int names) {
  enum { MOST_VALUES = 100 };
  return class_is_only_code(L, table, table, names, &(int){MOST_VALUES});
}

bool class_test(lua_State *L, int table, enum class_role role, int names) {
  bool has_metatable = lua_getmetatable(L, table);
  bool is_own_metatable = has_metatable && lua_rawequal(L, -1, table);
  lua_pop(L, has_metatable);
  if (class_is_declared(L, table)) return true;
  if (is_own_metatable) return false;
  struct class_signs signs = class_read_signs(L, table, role == AS_VALUE, 1);
  if (signs.is_own_index) return role != AS_VALUE || signs.has_function || !signs.has_other_key;
  if (role == AS_INDEX_OF_CLASS && (signs.has_function || has_metatable)) return true;
  if (has_metatable && signs.has_inner_class) return true;
  if (!signs.has_index && !signs.has_metamethod)
    return role == AS_METATABLE && !signs.has_other_key && !signs.is_weak;
  if (!signs.may_change_state) return !signs.has_index || signs.index_has_code;
  return class_is_code(L, table, names);
}

bool class_is_evident(lua_State *L, int table) {
  bool has_metatable = lua_getmetatable(L, table);
  bool is_own_metatable = has_metatable && lua_rawequal(L, -1, table);
  lua_pop(L, has_metatable);
  if (is_own_metatable) return false;
  struct class_signs signs = class_read_signs(L, table, true, 1);
  return signs.is_own_index ? signs.has_function || !signs.has_other_key
                            : has_metatable && signs.has_inner_class;
}

bool class_holds_methods(lua_State *L, int table) {
  return class_read_signs(L, table, false, 0).index_is_table;
}

bool class_is_weak_table(lua_State *L, int table) {
  if (!lua_getmetatable(L, table)) return false;
  bool is_weak = class_read_signs(L, lua_gettop(L), false, 0).is_weak;
  lua_pop(L, 1);
  return is_weak;
}
