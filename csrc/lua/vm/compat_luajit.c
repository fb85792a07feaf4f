#include "compat.h"

#if COMPAT_LUAJIT

#include "script.h"
#include "wrap.h"

#include <string.h>

const char *compat_lacks(void) {
  if (!COMPAT_HAS(luaJIT_setmode)) return "luaJIT_setmode";
  if (!COMPAT_HAS(luaL_openlibs)) return "luaL_openlibs";
  if (!COMPAT_HAS(luaL_traceback)) return "luaL_traceback";
  return NULL;
}

/* ---- The stack ---- */

static void compat_reverse(lua_State *L, int first, int last) {
  for (; first < last; first++, last--) {
    lua_pushvalue(L, first);
    lua_copy(L, last, first);
    lua_replace(L, last);
  }
}

void lua_rotate(lua_State *L, int index, int count) {
  enum { FEW = 8 }; /* moving one value is a single call, however far it goes */
  int first = lua_absindex(L, index), last = lua_gettop(L);
  if (count >= 0 && count <= FEW) {
    while (count--) lua_insert(L, first);
    return;
  }
  int middle = count >= 0 ? last - count : first - count - 1;
  compat_reverse(L, first, middle);
  compat_reverse(L, middle + 1, last);
  compat_reverse(L, first, last);
}

void compat_pushcfunction(lua_State *L, lua_CFunction function) {
  const char *key = (const char *)(uintptr_t)function + 1; /* its address is a key for others */
  if (likely(lua_rawgetp(L, LUA_REGISTRYINDEX, key) != LUA_TNIL)) return;
  lua_pop(L, 1);
  lua_pushcclosure(L, function, 0);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, LUA_REGISTRYINDEX, key);
}

#undef lua_checkstack

static int compat_grow_stack(lua_State *L) {
  lua_checkstack(L, (int)lua_tointeger(L, 1));
  return 0;
}

#define COMPAT_CTRL_C "interrupted!"

static void compat_interrupt(lua_State *L, lua_Debug *where) {
  (void)where;
  lua_sethook(L, NULL, 0, 0);
  lua_pushliteral(L, COMPAT_CTRL_C);
  lua_error(L);
}

/* The interpreter's hook for Ctrl-C raises in any call. That is kept for one that may fail. */
bool compat_succeeds(lua_State *L, lua_CFunction function, lua_Integer argument) {
  lua_pushcfunction(L, function);
  lua_pushinteger(L, argument);
  if (lua_pcall(L, 1, 0, 0) == LUA_OK) return true;
  bool is_ctrl_c = lua_type(L, -1) == LUA_TSTRING && strstr(lua_tostring(L, -1), COMPAT_CTRL_C);
  lua_pop(L, 1);
  if (!is_ctrl_c) return false;
  bool succeeded = compat_succeeds(L, function, argument);
  lua_sethook(L, compat_interrupt, LUA_MASKCALL | LUA_MASKRET | LUA_MASKCOUNT, 1);
  return succeeded;
}

int compat_checkstack(lua_State *L, int size) {
  lua_Debug frame;
  /* Nothing can be called in a coroutine that is not running; that is only asked for one slot. */
  bool may_grow = size > 1 && lua_gettop(L) + size > LUA_MINSTACK && lua_status(L) == LUA_OK &&
                  lua_getstack(L, 0, &frame);
  return (!may_grow || compat_succeeds(L, compat_grow_stack, size)) && lua_checkstack(L, size);
}

#define lua_checkstack compat_checkstack

/* ---- The auxiliary library ---- */

int luaL_getsubtable(lua_State *L, int index, const char *key) {
  index = lua_absindex(L, index);
  if (lua_getfield(L, index, key) == LUA_TTABLE) return true;
  lua_pop(L, 1);
  lua_newtable(L);
  lua_pushvalue(L, -1);
  lua_setfield(L, index, key);
  return false;
}

void luaL_requiref(lua_State *L, const char *name, lua_CFunction open, int global) {
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  if (lua_getfield(L, -1, name) != LUA_TTABLE) {
    lua_pop(L, 1);
    lua_pushcfunction(L, open);
    lua_call(L, 0, 1);
    lua_pushvalue(L, -1);
    lua_setfield(L, -3, name);
  }
  lua_remove(L, -2);
  if (!global) return;
  lua_pushvalue(L, -1);
  lua_setglobal(L, name);
}

lua_Integer luaL_len(lua_State *L, int index) {
  if (!luaL_callmeta(L, index, "__len")) return (lua_Integer)lua_objlen(L, index);
  if (!lua_isinteger(L, -1)) luaL_error(L, "object length is not an integer");
  lua_Integer length = lua_tointeger(L, -1);
  lua_pop(L, 1);
  return length;
}

const char *luaL_tolstring(lua_State *L, int index, size_t *size) {
  if (luaL_callmeta(L, index, "__tostring")) {
    if (!lua_isstring(L, -1)) luaL_error(L, "'__tostring' must return a string");
  } else if (lua_isstring(L, index)) {
    lua_pushvalue(L, index);
  } else if (lua_isnil(L, index) || lua_isboolean(L, index)) {
    lua_pushstring(L, lua_isnil(L, index) ? "nil" : lua_toboolean(L, index) ? "true" : "false");
  } else {
    lua_pushfstring(L, "%s: %p", luaL_typename(L, index), lua_topointer(L, index));
  }
  return lua_tolstring(L, -1, size);
}

/* ---- Errors ---- */

static char compat_overflow_key; /* in the registry, since making the message could raise */

COLD void compat_blame_overflow(lua_State *L) {
  lua_pop(L, 1);
  lua_rawgetp(L, LUA_REGISTRYINDEX, &compat_overflow_key);
}

static bool compat_frame_is_ours(lua_State *L, int level, lua_Debug *frame) {
  return lua_getstack(L, level, frame) && lua_getinfo(L, "S", frame) &&
         strcmp(frame->source, SCRIPT_CHUNK_NAME) == 0;
}

void compat_where(lua_State *L, int level) {
  lua_Debug frame;
  while (compat_frame_is_ours(L, level, &frame)) level++;
  if (lua_getstack(L, level, &frame) && lua_getinfo(L, "Sl", &frame) && frame.currentline > 0)
    lua_pushfstring(L, "%s:%d: ", frame.short_src, frame.currentline);
  else
    lua_pushliteral(L, "");
}

int compat_error(lua_State *L, const char *format, ...) {
  luaL_where(L, 1);
  va_list arguments;
  va_start(arguments, format);
  lua_pushvfstring(L, format, arguments);
  va_end(arguments);
  lua_concat(L, 2);
  lua_error(L);
  abort(); /* lua_error does not return, but is not declared so */
}

int compat_argerror(lua_State *L, int index, const char *message) {
  lua_Debug frame;
  if (!lua_getstack(L, 0, &frame)) luaL_error(L, "bad argument #%d (%s)", index, message);
  lua_getinfo(L, "f", &frame);
  const char *name = wrap_name(L, -1);
  /* A tail call leaves no trace here, so a frame's name may be that of a function that has gone. */
  if (!compat_frame_is_ours(L, 1, &frame)) lua_getstack(L, 0, &frame);
  lua_getinfo(L, "n", &frame);
  if (!name) name = frame.name ? frame.name : "?";
  if (frame.name && strcmp(frame.name, name) == 0 && strcmp(frame.namewhat, "method") == 0) index--;
  if (index == 0) luaL_error(L, "calling '%s' on bad self (%s)", name, message);
  luaL_error(L, "bad argument #%d to '%s' (%s)", index, name, message);
}

static NORETURN void compat_typeerror(lua_State *L, int index, int type) {
  const char *found = luaL_typename(L, index);
  if (luaL_getmetafield(L, index, "__name") && lua_type(L, -1) == LUA_TSTRING)
    found = lua_tostring(L, -1);
  luaL_argerror(L, index, lua_pushfstring(L, "%s expected, got %s", lua_typename(L, type), found));
}

void compat_checkany(lua_State *L, int index) {
  if (lua_isnone(L, index)) luaL_argerror(L, index, "value expected");
}

void compat_checktype(lua_State *L, int index, int type) {
  if (lua_type(L, index) != type) compat_typeerror(L, index, type);
}

lua_Number compat_checknumber(lua_State *L, int index) {
  if (!lua_isnumber(L, index)) compat_typeerror(L, index, LUA_TNUMBER);
  return lua_tonumber(L, index);
}

lua_Integer compat_checkinteger(lua_State *L, int index) {
  lua_Number number = luaL_checknumber(L, index);
  if (!(fabs(number) < 0x1p63) || (lua_Number)(lua_Integer)number != number)
    luaL_argerror(L, index, "number has no integer representation");
  return (lua_Integer)number;
}

const char *compat_checklstring(lua_State *L, int index, size_t *size) {
  if (!lua_isstring(L, index)) compat_typeerror(L, index, LUA_TSTRING);
  return lua_tolstring(L, index, size);
}

int compat_checkoption(lua_State *L, int index, const char *usual, const char *const *options) {
  const char *chosen = usual && lua_isnoneornil(L, index) ? usual : luaL_checkstring(L, index);
  for (int i = 0; options[i]; i++)
    if (strcmp(options[i], chosen) == 0) return i;
  luaL_argerror(L, index, lua_pushfstring(L, "invalid option '%s'", chosen));
}

/* ---- What compat.h declares ---- */

/* luaJIT_setmode raises in a finalizer, before it finds that there is no such mode. */
static int compat_probe_finalizer(lua_State *L) {
  luaJIT_setmode(L, 0, LUAJIT_MODE_MASK);
  return 0;
}

/* L may be a thread that is resuming another, so the probe has one of its own. */
static char compat_prober_key;

NOINLINE bool compat_find_finalizer(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &compat_prober_key);
  lua_State *prober = lua_tothread(L, -1);
  lua_pop(L, 1);
  return !compat_succeeds(prober ? prober : L, compat_probe_finalizer, 0);
}

/* Exchanges the state's globals and loaded modules for the two tables on top of the stack. */
static void compat_swap_libraries(lua_State *L) {
  lua_pushglobaltable(L);
  lua_getfield(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_rotate(L, -4, 2);
  lua_setfield(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  lua_replace(L, LUA_GLOBALSINDEX);
}

/* The first light userdata in each 512 GiB of addresses allocates. The binding pushes addresses of
 * the C stack where it must not raise. */
static void compat_prepare_addresses(lua_State *L) {
  lua_pushlightuserdata(L, __builtin_frame_address(0));
  lua_pop(L, 1);
}

void compat_push_libraries(lua_State *L) {
  compat_prepare_addresses(L);
  compat_keep_cfunction(L, compat_grow_stack);
  compat_keep_cfunction(L, compat_probe_finalizer);
  compat_keep_cfunction(L, luaopen_base);
  lua_newthread(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, &compat_prober_key);
  lua_pushliteral(L, "stack overflow");
  lua_rawsetp(L, LUA_REGISTRYINDEX, &compat_overflow_key);

  lua_createtable(L, 0, 64);
  lua_createtable(L, 0, 2);
  compat_swap_libraries(L);
  lua_pushcfunction(L, luaopen_base);
  int status = lua_pcall(L, 0, 1, 0);
  lua_insert(L, -3);
  compat_swap_libraries(L);
  lua_pop(L, 2);
  if (status != LUA_OK) lua_error(L);
}

static size_t compat_read_size(const unsigned char **at) {
  size_t size = 0;
  for (int shift = 0;; shift += 7) {
    unsigned char byte = *(*at)++;
    size |= (size_t)(byte & 0x7f) << shift;
    if (byte < 0x80) return size;
  }
}

/* Every function has an environment, but few name a global. This looks for the two instructions
 * that do, in a function and in those inside it. LuaJIT's lj_bcdump.h gives the format. */
bool compat_needs_environment(const unsigned char *bytecode) {
  enum { VERSION = 2, IS_BIG_ENDIAN = 1, IS_STRIPPED = 2, GET_GLOBAL = 54, SET_GLOBAL = 55 };
  if (bytecode[3] != VERSION) return true;
  const unsigned char *at = bytecode + 4;
  size_t flags = compat_read_size(&at), size = flags & IS_STRIPPED ? 0 : compat_read_size(&at);
  for (at += size; (size = compat_read_size(&at)); at += size) {
    const unsigned char *code = at + 4;
    compat_read_size(&code); /* two counts of constants */
    compat_read_size(&code);
    size_t count = compat_read_size(&code);
    if (!(flags & IS_STRIPPED) && compat_read_size(&code)) {
      compat_read_size(&code); /* its lines */
      compat_read_size(&code);
    }
    for (size_t i = 0; i < count; i++) {
      int operation = code[4 * i + (flags & IS_BIG_ENDIAN ? 3 : 0)];
      if (operation == GET_GLOBAL || operation == SET_GLOBAL) return true;
    }
  }
  return false;
}

/* Some of the standard library is bytecode, which has no lines. */
bool compat_is_native(lua_State *L, int index) {
  if (!lua_isfunction(L, index)) return false;
  lua_Debug info;
  lua_pushvalue(L, index);
  lua_getinfo(L, ">S", &info);
  return info.linedefined < 0 || wrap_to_cfunction(L, index);
}

#endif
