#include "remote.h"

#include "../../include/tram_lua.h"
#include "../vm/script.h"
#include "cancelled.h"
#include "remote_attempt.h"
#include "remote_port.h"

static void remote_destroy(struct shared *shared) {
  struct remote *self = CONTAINER_OF(shared, struct remote, object.shared);
  if (self->store) shared_release(self->store);
  value_release(self->label);
  free(self);
}

INTERNAL_DEFINE const struct shared_type remote_types[REMOTE_KINDS] = {
    {.name = "var", .destroy = remote_destroy},
    {.name = "queue", .destroy = remote_destroy},
    {.name = "table", .destroy = remote_destroy},
    {.name = "store", .destroy = remote_destroy}};

static struct remote *remote_test_object(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  struct shared *object = handle ? handle->object : NULL;
  if (!object || object->type->destroy != remote_destroy) return NULL;
  struct remote *self = CONTAINER_OF(object, struct remote, object.shared);
  return self->store ? self : NULL;
}

bool remote_is_among(lua_State *L, int first) {
  for (int i = lua_gettop(L); i >= first; i--)
    if (remote_test_object(L, i)) return true;
  return false;
}

void remote_push_new(lua_State *L, enum remote_kind kind, struct remote *store, int label) {
  handle_new(L, &remote_types[kind]);
  struct remote *self = object_new(&remote_types[kind], sizeof *self);
  if (self) {
    self->label = VALUE_NIL;
    self->store = store;
    if (store) shared_retain(&store->object.shared);
  }
  handle_adopt(L, self);
  if (self) self->label = transfer_encode(L, label, "the label", 0);
}

int remote_fail(lua_State *L) {
  lua_Debug frame;
  lua_settop(L, 1);
  for (int level = 1; lua_getstack(L, level, &frame) && lua_getinfo(L, "Sl", &frame); level++) {
    if (frame.currentline < 0 || strcmp(frame.source, SCRIPT_CHUNK_NAME) == 0) continue;
    lua_pushfstring(L, "%s:%d: %s", frame.short_src, frame.currentline, lua_tostring(L, 1));
    break;
  }
  return lua_error(L);
}

/* ---- For the rock. None of these pauses a task. ---- */

static struct remote *remote_check_store(lua_State *L, int index) {
  struct shared *store = handle_check(L, index, &remote_types[REMOTE_STORE])->object;
  return CONTAINER_OF(store, struct remote, object.shared);
}

/* Its arguments are the kind, the label, and for an object its store. */
static int remote_new(lua_State *L) {
  static const char *const kinds[] = {"var", "queue", "table", "store", NULL};
  enum remote_kind kind = (enum remote_kind)luaL_checkoption(L, 1, NULL, kinds);
  remote_push_new(L, kind, kind == REMOTE_STORE ? NULL : remote_check_store(L, 3), 2);
  return 1;
}

/* Returns those three again; or nothing, for any other value. */
static int remote_describe(lua_State *L) {
  struct remote *self = remote_test_object(L, 1);
  if (!self && !(self = remote_test(L, 1, REMOTE_STORE))) return 0;
  lua_pushstring(L, self->object.shared.type->name);
  transfer_push(L, self->label);
  if (self->store) handle_push(L, &self->store->object.shared);
  return self->store ? 3 : 2;
}

static int remote_is_closed(lua_State *L) {
  lua_pushboolean(L, remote_check_store(L, 1)->is_closed);
  return 1;
}

/* Whether a wait would let other coroutines run. */
static int remote_parks(lua_State *L) {
  lua_pushboolean(L, state_of(L)->hooks.park && !tx_is_autonomous(context_tx(L)) &&
                         !compat_in_finalizer(L));
  return 1;
}

/* Pushes something that stands for the caller, as the owner of a lock. */
static int remote_owner(lua_State *L) {
  tram_tx *tx = context_tx(L);
  context_will_hold(L, state_of(L), tx);
  lua_pushlightuserdata(L, tx_owner(tx));
  return 1;
}

/* Its argument is 1 to hold cancellation back, and -1 to stop. */
static int remote_shield(lua_State *L) {
  tram_tx *tx = context_tx(L);
  context_will_hold(L, state_of(L), tx);
  tx_owner(tx)->shields += (unsigned)lua_tointeger(L, 1);
  return 0;
}

static int remote_will_take(lua_State *L) {
  if (cancelled_comes_first(L, context_tx(L))) raise_status(L, TRAM_ECANCELLED);
  return 0;
}

static int remote_count_abort(lua_State *L) {
  tx_count(context_tx(L), TRAM_ABORTS);
  return 0;
}

/* ---- Loading the rock ---- */

static void remote_require(lua_State *L) {
  lua_getglobal(L, "require");
  lua_pushliteral(L, "tram.redis");
  if (lua_pcall(L, 1, 1, 0) == LUA_OK) return;
  const char *problem = lua_tostring(L, -1);
  if (!problem || !strstr(problem, "module 'tram.redis' not found")) lua_error(L);
  luaL_error(L, "a store in Redis needs the rock tram-redis; install it with 'luarocks make "
                "rockspec/redis/tram-redis-scm-1.rockspec' in Tram's sources");
}

static void remote_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"new", remote_new},
                                       {"describe", remote_describe},
                                       {"is_closed", remote_is_closed},
                                       {"parks", remote_parks},
                                       {"owner", remote_owner},
                                       {"shield", remote_shield},
                                       {"will_take", remote_will_take},
                                       {"count_abort", remote_count_abort},
                                       {"fail", remote_fail},
                                       {"in_transaction", context_in_transaction},
                                       {NULL, NULL}};
  static const struct remote_port port = {tram_lua_test, tram_semaphore_release, tram_retain,
                                          tram_release};
  luaL_setfuncs(L, functions, 0);
  remote_attempt_open_script(L);
  lua_pushlightuserdata(L, (void *)&port);
  lua_setfield(L, -2, "port");
  lua_pushinteger(L, REMOTE_PORT_VERSION);
  lua_setfield(L, -2, "version");
  state_push_module(L);
  lua_setfield(L, -2, "tram");
  remote_require(L);
  lua_setfield(L, -2, "rock");
}

static const char remote_source[] = "(...).rock.attach(...)";
static const struct script remote_script = {remote_open_script, {remote_source}};

int remote_call(lua_State *L, const char *name, bool trampolined) {
  return script_tail_call(L, &remote_script, name, 1, trampolined);
}

int remote_call_in_body(lua_State *L, const char *name) {
  luaL_checkstack(L, 4, NULL);
  script_push_export(L, &remote_script, name);
  lua_insert(L, 1);
  lua_call(L, lua_gettop(L) - 1, LUA_MULTRET);
  return lua_gettop(L);
}
