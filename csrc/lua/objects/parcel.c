#include "parcel.h"

#include "../../os/descriptors.h"
#include "../../os/library.h"
#include "../call/call.h"
#include "../vm/compat_file.h"
#include "../vm/script.h"

#include <errno.h>

struct parcel {
  struct object object;
  /* One who finds it full has it to itself, until it says which it is next. */
  _Atomic enum { PARCEL_EMPTY, PARCEL_FULL } state;
  int fd; /* or -1, for a file */
  struct compat_file file;
  value_t label; /* what the receiver needs to know */
};

static void parcel_discard(struct parcel *parcel) {
  if (parcel->fd >= 0)
    descriptor_close(parcel->fd);
  else
    compat_close_file(parcel->file);
}

static void parcel_destroy(struct shared *shared) {
  struct parcel *parcel = CONTAINER_OF(shared, struct parcel, object.shared);
  if (parcel->state == PARCEL_FULL) parcel_discard(parcel);
  value_release(parcel->label);
  free(parcel);
}

static const struct shared_type parcel_type = {.name = "parcel", .destroy = parcel_destroy};

static struct parcel *parcel_check(lua_State *L) {
  return (struct parcel *)handle_check(L, 1, &parcel_type)->object;
}

/* ---- For the script. All that may fail comes before anything changes hands. ---- */

/* Its argument is the label. */
static int parcel_new(lua_State *L) {
  /* A descriptor is dearer than memory. So parcels that were dropped are soon collected. */
  enum { WEIGHT = 32 * 1024 };
  handle_new(L, &parcel_type);
  struct parcel *parcel = object_new(&parcel_type, sizeof *parcel);
  if (parcel) parcel->object.shared.weight = WEIGHT;
  handle_adopt(L, parcel);
  parcel->label = transfer_encode(L, 1, "the label", 0);
  return 1;
}

static int parcel_label(lua_State *L) {
  transfer_push(L, parcel_check(L)->label);
  return 1;
}

/* The second argument is a descriptor. Returns an error, or nothing. */
static int parcel_put_duplicate(lua_State *L) {
  struct parcel *parcel = parcel_check(L);
  if ((parcel->fd = descriptor_duplicate((int)luaL_checkinteger(L, 2))) < 0)
    return lua_pushstring(L, strerror(errno)), 1;
  parcel->state = PARCEL_FULL;
  return 0;
}

/* The second argument is an open file. Returns an error, or nothing. */
static int parcel_put_file(lua_State *L) {
  struct parcel *parcel = parcel_check(L);
  FILE *stream = *(FILE **)luaL_checkudata(L, 2, LUA_FILEHANDLE);
  if (stream == stdin || stream == stdout || stream == stderr)
    return lua_pushliteral(L, "every lane has the standard files; send it as it is"), 1;
  parcel->fd = -1;
  compat_exchange_file(L, 2, &parcel->file);
  library_pin((const void *)(uintptr_t)parcel->file.close);
  parcel->state = PARCEL_FULL;
  return 0;
}

/* Returns whether the caller has got it, and its descriptor. */
static int parcel_claim(lua_State *L) {
  struct parcel *parcel = parcel_check(L);
  lua_pushboolean(L, atomic_exchange(&parcel->state, PARCEL_EMPTY) == PARCEL_FULL);
  lua_pushinteger(L, parcel->fd);
  return 2;
}

static int parcel_put_back(lua_State *L) {
  parcel_check(L)->state = PARCEL_FULL;
  return 0;
}

/* For one that has been claimed. The second argument is a closed file, which it opens. */
static int parcel_take_file(lua_State *L) {
  compat_exchange_file(L, 2, &parcel_check(L)->file);
  return 0;
}

static int parcel_shield(lua_State *L) {
  tram_tx *tx = context_tx(L);
  context_will_hold(L, state_of(L), tx);
  tx_owner(tx)->shields += (unsigned)lua_tointeger(L, 1);
  return 0;
}

static int parcel_is_ipv6(lua_State *L) {
  lua_pushboolean(L, descriptor_is_ipv6((int)luaL_checkinteger(L, 1)));
  return 1;
}

static void parcel_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"new", parcel_new},
                                       {"label", parcel_label},
                                       {"put_duplicate", parcel_put_duplicate},
                                       {"put_file", parcel_put_file},
                                       {"claim", parcel_claim},
                                       {"put_back", parcel_put_back},
                                       {"take_file", parcel_take_file},
                                       {"shield", parcel_shield},
                                       {"paced", slice_return_arguments},
                                       {"is_ipv6", parcel_is_ipv6},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  lua_pushvalue(L, LUA_REGISTRYINDEX);
  lua_setfield(L, -2, "registry");
  lua_pushglobaltable(L);
  lua_setfield(L, -2, "globals");
  lua_pushliteral(L, NULL_DEVICE);
  lua_setfield(L, -2, "NULL_DEVICE");
  lua_pushboolean(L, CONNECTIONS_CHANGE_LOOPS);
  lua_setfield(L, -2, "CONNECTIONS_CHANGE_LOOPS");
}

SCRIPT_SOURCE(tram_parcel_source, "csrc/lua/objects/parcel.lua");
static const struct script parcel_script = {parcel_open_script, {tram_parcel_source}};

/* ---- The calls ---- */

static void parcel_check_outside(lua_State *L, const char *name) {
  if (context_tx(L)->depth)
    luaL_error(L,
               "%s cannot be undone, so it cannot be inside a transaction; call it before, "
               "afterwards, or from tram.atomic_defer",
               name);
  lua_settop(L, 1);
}

static int parcel_wrap(lua_State *L) {
  luaL_argcheck(L, lua_type(L, 1) == LUA_TUSERDATA, 1, "file or connection expected");
  parcel_check_outside(L, "tram.parcel");
  return script_tail_call(L, &parcel_script, "wrap", 1, false);
}

static int parcel_unwrap(lua_State *L) {
  parcel_check(L);
  parcel_check_outside(L, "parcel:open");
  return script_tail_call(L, &parcel_script, "open", 1, false);
}

void parcel_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"open", parcel_unwrap}, {NULL, NULL}};
  handle_define(L, &parcel_type, methods);
  lua_pushcfunction(L, parcel_wrap);
  lua_setfield(L, -2, "parcel");
}
