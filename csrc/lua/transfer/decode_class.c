#include "decode_class.h"

#include "class.h"
#include "names.h"

static struct pack_class decode_class_numbers(struct box *pack, struct pack_tail tail, uint32_t i) {
  struct pack_class numbers;
  memcpy(&numbers, pack_classes(pack, tail) + i * sizeof numbers, sizeof numbers);
  return numbers;
}

bool decode_push_known_class(lua_State *L, struct box *pack) {
  struct pack_tail tail = pack_tail(pack);
  int root = lua_gettop(L) + 1;
  for (uint32_t i = 0; i < tail.classes; i++, lua_settop(L, root)) {
    struct pack_class numbers = decode_class_numbers(pack, tail, i);
    enum class_match match = class_push_match(L, numbers);
    if (match == CLASS_UNKNOWN || match == CLASS_DIFFERS) return lua_settop(L, root - 1), false;
    if (i == 0 && numbers.is_firm) break; /* and so are the rest, which it has kept alive */
  }
  return true;
}

struct decode_classes decode_find_classes(lua_State *L, struct box *pack) {
  struct pack_tail tail = pack_tail(pack);
  luaL_checkstack(L, LUA_MINSTACK + CLASS_STACK, "to receive a class");
  lua_createtable(L, 2 * (int)tail.classes, 0);
  struct decode_classes classes = {lua_gettop(L), true, true};
  for (uint32_t i = 0; i < tail.classes; i++) {
    enum class_match match = class_push_match(L, decode_class_numbers(pack, tail, i));
    lua_rawseti(L, classes.list, 2 * (int)i + 1);
    if (match == CLASS_DIFFERS || (match != CLASS_UNKNOWN && tail.shares_table) ||
        (match == CLASS_COPY && tail.shares_variable))
      classes.are_to_stay = false;
  }
  for (int place = 1; place < 2 * (int)tail.classes; place += 2, lua_settop(L, classes.list)) {
    if (classes.are_to_stay && lua_rawgeti(L, classes.list, place) == LUA_TTABLE) continue;
    classes.are_all_known = false;
    lua_newtable(L);
    lua_rawseti(L, classes.list, place);
    lua_pushboolean(L, true);
    lua_rawseti(L, classes.list, place + 1);
  }
  return classes;
}

static bool decode_push_new_class(lua_State *L, int list, uint32_t i) {
  return lua_rawgeti(L, list, 2 * (int)i + 2) != LUA_TNIL && lua_rawgeti(L, list, 2 * (int)i + 1);
}

void decode_adopt_classes(lua_State *L, struct box *pack, struct decode_classes classes) {
  struct pack_tail tail = pack_tail(pack);
  luaL_checkstack(L, LUA_MINSTACK + CLASS_STACK, "to receive a class");
  class_prepare(L);
  names_push_index(L, false);
  int names = lua_gettop(L), table = names + 2;
  for (uint32_t i = 0; i < tail.classes; i++, lua_settop(L, names))
    if (decode_push_new_class(L, classes.list, i)) class_declare(L, table);
  for (uint32_t i = 0; i < tail.classes; i++, lua_settop(L, names))
    if (decode_push_new_class(L, classes.list, i))
      class_adopt(L, table, decode_class_numbers(pack, tail, i), classes.are_to_stay, names);
  lua_pop(L, 1);
}
