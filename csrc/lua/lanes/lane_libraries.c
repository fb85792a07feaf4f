#include "lane_libraries.h"

#include "../../os/clock.h"
#include "../../os/commands.h"
#include "../../os/hash.h"
#include "../../os/streams.h"
#include "../transfer/handle.h"
#include "../vm/compat_file.h"
#include "../vm/wrap.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Nothing may raise while it has the stream locked, so it makes all its strings first. */
static int libraries_print(lua_State *L) {
  int count = lua_gettop(L);
  for (int i = 1; i <= count; i++) {
    if (LUA_VERSION_NUM >= 504) {
      luaL_tolstring(L, i, NULL);
    } else {
      lua_getglobal(L, "tostring");
      lua_pushvalue(L, i);
      lua_call(L, 1, 1);
      if (!lua_isstring(L, -1)) return luaL_error(L, "'tostring' must return a string to 'print'");
      lua_tostring(L, -1);
    }
    lua_replace(L, i);
  }
  flockfile(stdout);
  for (int i = 1; i <= count; i++) {
    size_t size;
    const char *text = lua_tolstring(L, i, &size);
    if (i > 1) (void)putc('\t', stdout);
    (void)fwrite(text, 1, size, stdout);
  }
  (void)putc('\n', stdout);
  if (!COMPAT_LUAJIT) (void)fflush(stdout);
  funlockfile(stdout);
  return 0;
}

/* Lua 5.3 has one generator for the whole process, which is the script's to seed. */
static void libraries_seed(lua_State *L) {
  if (LUA_VERSION_NUM == 503) return;
  static _Atomic uint32_t lanes;
  uint64_t unique = (uint64_t)getpid() << 32 | atomic_fetch_add(&lanes, 1);
  uint64_t seed = hash_word(hash_new_seed() ^ (uint64_t)clock_now(), unique);
  lua_getglobal(L, "math");
  lua_getfield(L, -1, "randomseed");
  lua_pushinteger(L, (lua_Integer)(COMPAT_LUAJIT ? seed >> 11 : seed));
  lua_call(L, 1, 0);
  lua_pop(L, 1);
}

/* ---- io.popen and os.execute. Lua's own pass a lane's signal mask on to the program, and the
 * first flushes every stream, and so waits for any that is being read. ---- */

static char libraries_open_key; /* in the registry: io.open, as it was */

/* Pushes a closed file. Only LuaJIT can make one of its own, so that is done by its io.open. */
static bool libraries_push_closed_file(lua_State *L) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, &libraries_open_key);
  lua_pushliteral(L, NULL_DEVICE);
  lua_call(L, 1, 1);
  if (!luaL_testudata(L, -1, LUA_FILEHANDLE)) return false;
  struct compat_file file = {0};
  compat_exchange_file(L, -1, &file);
  (void)fclose(file.stream);
  return true;
}

static int libraries_popen(lua_State *L) {
  const char *command = luaL_checkstring(L, 1), *mode = luaL_optstring(L, 2, "r");
  luaL_argcheck(L, COMPAT_LUAJIT || strcmp(mode, "r") == 0 || strcmp(mode, "w") == 0, 2,
                "invalid mode");
  libraries_adapt_popen(L); /* it may have crossed to a state that Tram did not start */
  if (!libraries_push_closed_file(L)) return luaL_fileresult(L, false, command);
  streams_flush_idle();
  struct compat_file pipe = compat_file_of_pipe(command_open(command, mode));
  if (!pipe.stream) return luaL_fileresult(L, false, command);
  compat_exchange_file(L, -1, &pipe);
  return 1;
}

static int libraries_execute(lua_State *L) {
  const char *command = luaL_optstring(L, 1, NULL);
  int status = command_run(command ? command : "exit 0");
  if (!command) return lua_pushboolean(L, status == 0), 1;
  if (status != -1) errno = 0;
  return luaL_execresult(L, status);
}

static int libraries_execute_as_in_5_1(lua_State *L) {
  const char *command = luaL_optstring(L, 1, NULL);
  int status = command_run(command ? command : "exit 0");
  lua_pushinteger(L, command ? status : status == 0);
  return 1;
}

/* Pushes a standard library, unless the state lacks it or it has been adapted. */
static bool libraries_push_unadapted(lua_State *L, const char *library) {
  handle_push_kinds(L);
  if (!COMMANDS_NEED_CARE || lua_getfield(L, -1, library) != LUA_TNIL) return false;
  luaL_getsubtable(L, LUA_REGISTRYINDEX, LUA_LOADED_TABLE);
  return lua_getfield(L, -1, library) == LUA_TTABLE;
}

/* Replaces a function of the library on top of the stack. The original may be in upvalues by now.
 * Listed as a handle's methods are, it still crosses. */
static void libraries_replace(lua_State *L, const char *library, const char *name,
                              lua_CFunction replacement) {
  int table = lua_gettop(L), original = table + 1;
  lua_getfield(L, table, name);
  if (!lua_iscfunction(L, original)) return;
  wrap_note_equivalent(L, replacement);
  handle_push_kinds(L);
  lua_createtable(L, 0, 1);
  luaL_getsubtable(L, -1, "__index");
  lua_pushvalue(L, original);
  lua_setfield(L, -2, name);
  lua_pop(L, 1);
  lua_setfield(L, -2, library);
  lua_pushcfunction(L, replacement);
  lua_setfield(L, table, name);
}

void libraries_adapt_popen(lua_State *L) {
  int top = lua_gettop(L);
  if (libraries_push_unadapted(L, LUA_IOLIBNAME) && lua_getfield(L, -1, "open") == LUA_TFUNCTION) {
    lua_rawsetp(L, LUA_REGISTRYINDEX, &libraries_open_key);
    libraries_replace(L, LUA_IOLIBNAME, "popen", libraries_popen);
  }
  lua_settop(L, top);
}

static void libraries_adapt_execute(lua_State *L) {
  int top = lua_gettop(L);
  /* LuaJIT has table.pack only if it was built to behave as Lua 5.2 does. */
  lua_getglobal(L, LUA_TABLIBNAME);
  bool is_5_1 = lua_getfield(L, -1, "pack") == LUA_TNIL;
  if (libraries_push_unadapted(L, LUA_OSLIBNAME))
    libraries_replace(L, LUA_OSLIBNAME, "execute",
                      is_5_1 ? libraries_execute_as_in_5_1 : libraries_execute);
  lua_settop(L, top);
}

void libraries_adapt_lane(lua_State *L) {
  lua_pushcfunction(L, libraries_print);
  lua_setglobal(L, "print");
  libraries_seed(L);
  libraries_adapt_popen(L);
  libraries_adapt_execute(L);
}
