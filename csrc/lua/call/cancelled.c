#include "cancelled.h"

#include "../../sync/object.h"
#include "../transfer/handle.h"
#include "../vm/raise.h"

#include <string.h>

/* tram.cancelled is an object, so that it is the same value in every lane. It never dies. */
static const struct shared_type cancelled_type = {.name = "cancelled"};
static struct object cancelled_object = {.shared = {.references = 1, .type = &cancelled_type}};

static int cancelled_tostring(lua_State *L) {
  lua_pushliteral(L, "cancelled");
  return 1;
}

void cancelled_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"__tostring", cancelled_tostring}, {NULL, NULL}};
  handle_define(L, &cancelled_type, methods);
  handle_push(L, &cancelled_object.shared);
  raise_set_cancelled(L);
  lua_setfield(L, -2, "cancelled");
}

bool cancelled_test(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  return handle && handle->object == &cancelled_object.shared;
}

static bool cancelled_is_pcall(lua_State *L, lua_Debug *frame, int *own_slots) {
  lua_getinfo(L, "Sn", frame);
  if (frame->what[0] != 'C' || !frame->name) return false;
  *own_slots = strcmp(frame->name, "pcall") == 0 ? 1 : strcmp(frame->name, "xpcall") == 0 ? 3 : 0;
  return *own_slots;
}

/* Lua names a __close handler that runs at the end of a block. One that runs because an error has
 * reached pcall has no name, but lies above the variables that it closes, and not just above the
 * few slots of pcall's own. Either is within a few frames of any call that is worth sparing. */
static bool cancelled_is_in_cleanup(lua_State *L) {
  lua_Debug frame;
  for (int level = 0, own_slots; level < 64 && lua_getstack(L, level, &frame); level++) {
    if (cancelled_is_pcall(L, &frame, &own_slots)) {
      if (!level || !lua_getlocal(L, &frame, own_slots + 1)) continue;
      lua_pop(L, 1);
      lua_Debug callee; /* a function with varargs is moved up, above its arguments */
      lua_getstack(L, level - 1, &callee);
      if (!compat_is_vararg(L, &callee)) return true;
    } else if (frame.name && strcmp(frame.namewhat, "metamethod") == 0 &&
               strcmp(frame.name, "close") == 0) {
      return true;
    }
  }
  return false;
}

bool cancelled_may_raise(lua_State *L, const tram_tx *tx) {
  if (tx_owner(tx)->shields || compat_in_finalizer(L)) return false;
  return !COMPAT_HAS_CLOSE || !cancelled_is_in_cleanup(L);
}
