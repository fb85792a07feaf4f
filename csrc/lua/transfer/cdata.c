#include "cdata.h"

#include "../vm/script.h"

#include <string.h>

static void cdata_open_script(lua_State *L) {
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_setfield(L, -2, "loaded");
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_PRELOAD_TABLE);
  lua_setfield(L, -2, "preload");
}

SCRIPT_SOURCE(tram_cdata_source, "csrc/lua/transfer/cdata.lua");
static const struct script cdata_script = {cdata_open_script, {tram_cdata_source}};

bool cdata_prepare(lua_State *L) {
  bool is_first = script_push_if_loaded(L, &cdata_script) == LUA_TNIL;
  lua_pop(L, 1);
  script_load(L, &cdata_script);
  return is_first;
}

/* A ctype is itself a cdata. Only the number of its own type, just before its contents (GCcdata in
 * LuaJIT's lj_obj.h), tells it from a value. The script's exports are on top of the stack. */
static bool cdata_is_ctype(lua_State *L, int index) {
  lua_getfield(L, -1, "has_long_header");
  int back = lua_toboolean(L, -1) ? 6 : 2;
  lua_rawgeti(L, -2, CDATA_INT64);
  const char *value = lua_topointer(L, index), *ctype = lua_topointer(L, -1);
  lua_pop(L, 2);
  return memcmp(value - back, ctype - back, sizeof(uint16_t)) == 0;
}

enum cdata_type cdata_read(lua_State *L, int index, uint64_t *bits) {
  int top = lua_gettop(L);
  enum cdata_type type = CDATA_OTHER;
  if (script_push_if_loaded(L, &cdata_script) != LUA_TNIL && !cdata_is_ctype(L, index)) {
    lua_getfield(L, -1, "classify");
    lua_pushvalue(L, index);
    lua_call(L, 1, 2);
    type = (enum cdata_type)lua_tointeger(L, -2);
  }
  if (type != CDATA_OTHER) {
    memcpy(bits, lua_topointer(L, index), sizeof *bits);
    double number = type == CDATA_INT64 ? (double)(int64_t)*bits : (double)*bits;
    /* A reference holds an address instead. The FFI rounds a large number in its own way. */
    if (fabs(number - lua_tonumber(L, -1)) > fabs(number) * 0x1p-50) type = CDATA_OTHER;
  }
  lua_settop(L, top);
  return type;
}

void cdata_push(lua_State *L, enum cdata_type type, uint64_t bits) {
  luaL_checkstack(L, 3, "to receive a cdata");
  script_push(L, &cdata_script);
  lua_rawgeti(L, -1, type);
  lua_remove(L, -2);
  lua_call(L, 0, 1);
  memcpy((void *)lua_topointer(L, -1), &bits, sizeof bits);
}
