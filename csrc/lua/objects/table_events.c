#include "table_events.h"

#include "../../data/table.h"
#include "../call/atomic.h"
#include "../call/call.h"
#include "../call/remote.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "frozen.h"
#include "metatable.h"
#include "table.h"
#include "table_ffi.h"
#include "table_whole.h"

/* The shared or frozen table at `index`, or NULL. */
static struct shared *events_table(lua_State *L, int index) {
  const struct handle *handle = handle_test(L, index);
  struct shared *object = handle ? handle->object : NULL;
  return object && (object->type == &table_type || object->type == &frozen_type) ? object : NULL;
}

/* False only if the value is not a table with a metatable, which a transaction can then rely on. */
static bool events_may_have_metatable(lua_State *L, int index) {
  tram_tx *tx = tx_of_thread && tx_of_thread->depth ? context_tx(L) : NULL;
  struct shared *object = events_table(L, index);
  if (!object) return false;
  if (object->type == &frozen_type) return frozen_metatable((struct frozen *)object) != VALUE_NIL;
  tram_table *table = (tram_table *)object;
  if (tx && tx->depth && tx_is_running(tx) && !tx_observe(tx, &table->metatable)) return true;
  return table_has_had_metatable(table);
}

/* Its handle has a __call all the same. */
static bool events_is_bare_table(lua_State *L, int index) {
  return events_table(L, index) && !events_may_have_metatable(L, index);
}

/* ---- The metatable itself ---- */

static int events_get_step(struct call *call, void *table) {
  return table_get_metatable(call->tx, table, &call->got);
}

/* Puts its metatable below the keeper that is on top of the stack. */
static void events_push_metatable(lua_State *L) {
  lua_pushvalue(L, -1);
  metatable_show(L);
  lua_insert(L, -2);
}

static int events_get_finish(struct call *call) {
  int result = call_run(call, events_get_step, CALL_GETS);
  if (result) return call_refuse(call, result);
  events_push_metatable(call->L);
  return call_return(call, 2);
}

static int events_metatable(lua_State *L) {
  struct frozen *frozen = lfrozen_test(L, 1);
  if (frozen) {
    lfrozen_push(L, frozen_metatable(frozen));
    events_push_metatable(L);
    return slice_return(L, 2);
  }
  if (events_table(L, 1)) {
    struct call call = call_on(L, &table_type);
    return call_finish(&call, events_get_finish);
  }
  if (lua_isnone(L, 1) || !lua_getmetatable(L, 1)) lua_pushnil(L);
  return slice_return(L, 1);
}

static int events_getmetatable(lua_State *L) {
  if (!lua_istable(L, 1) && !lfrozen_test(L, 1)) handle_check(L, 1, &table_type);
  return events_call(L, "getmetatable", false);
}

static int events_set_step(struct call *call, void *table) {
  return table_set_metatable(call->tx, table, call->given);
}

static int events_set_body(lua_State *L) {
  struct call call = call_on(L, &table_type);
  int result = call_run(&call, events_get_step, CALL_GETS);
  if (result) return call_refuse(&call, result);
  metatable_show(L);
  lua_pushliteral(L, "__metatable");
  if (lua_istable(L, -2) && lua_rawget(L, -2) != LUA_TNIL)
    return luaL_error(L, "cannot change a protected metatable");
  call_give(&call, 2);
  if ((result = call_run(&call, events_set_step, CALL_GIVES))) return call_refuse(&call, result);
  lua_settop(L, 2);
  metatable_show(L);
  lua_settop(L, 1);
  return 1;
}

static int events_setmetatable(lua_State *L) {
  events_prepare(L); /* before a front copies the metamethods */
  if (lfrozen_test(L, 1)) return lfrozen_refuse_change(L);
  luaL_argcheck(L, !lua_istable(L, 1), 1, "shared table expected; see tram.share");
  handle_check(L, 1, &table_type);
  luaL_argcheck(L, lua_istable(L, 2) || lua_isnil(L, 2), 2, "nil or table expected");
  lua_settop(L, 2);
  if (lua_istable(L, 2)) metatable_encode(L, "argument 2");
  return atomic_call(L, events_set_body);
}

/* ---- The script ---- */

static int events_kind(lua_State *L) {
  const struct shared *table = events_table(L, 1);
  lua_pushstring(L, table ? table->type->name : NULL);
  return slice_return(L, 1);
}

static int events_address(lua_State *L) {
  const struct shared *table = events_table(L, 1);
  if (table)
    lua_pushfstring(L, "tram.%s: %p", table->type->name, (const void *)table);
  else
    lua_pushliteral(L, "tram: finalized object");
  return 1;
}

/* Raises its argument, at the line of the nearest caller that is the program's. */
static int events_fail(lua_State *L) {
  lua_Debug frame;
  int level = 1;
  while (lua_getstack(L, level, &frame) && lua_getinfo(L, "Sl", &frame) &&
         (frame.currentline < 0 || strcmp(frame.source, SCRIPT_CHUNK_NAME) == 0))
    level++;
  luaL_where(L, level);
  lua_insert(L, 1);
  lua_concat(L, 2);
  return lua_error(L);
}

static void events_open_script(lua_State *L) {
  static const luaL_Reg functions[] = {{"address", events_address},
                                       {"border", ltable_raw_border},
                                       {"fail", events_fail},
                                       {"freeze", lfrozen_freeze},
                                       {"keys", whole_keys},
                                       {"kind", events_kind},
                                       {"look_up", ltable_look_up},
                                       {"metatable", events_metatable},
                                       {"pair", lfrozen_pair},
                                       {"snapshot", whole_snapshot_to_freeze},
                                       {"store", ltable_store},
                                       {"rawget", ltable_raw_get},
                                       {NULL, NULL}};
  luaL_setfuncs(L, functions, 0);
  wrap_fields(L);
  table_ffi_open(L);
}

SCRIPT_SOURCE(tram_table_source, "csrc/lua/objects/table.lua");
SCRIPT_SOURCE(tram_table_ffi_source, "csrc/lua/objects/table_ffi.lua");
static const struct script events_script = {
    events_open_script, {tram_table_source, COMPAT_LUAJIT ? tram_table_ffi_source : NULL}};

void events_load(lua_State *L, struct state *state) {
  script_load(L, &events_script);
  state->tables_await_ffi = false;
}

int events_call(lua_State *L, const char *name, bool trampolined) {
  return script_tail_call(L, &events_script, name, 1, trampolined);
}

/* ---- Metamethods ---- */

/* A method that is in the class itself needs no Lua code to find it. */
int events_index(lua_State *L, bool trampolined) {
  metatable_show(L);
  lua_pushliteral(L, "__index");
  int type = lua_rawget(L, -2);
  if (type == LUA_TTABLE) {
    lua_pushvalue(L, 2);
    if (lua_rawget(L, -2) != LUA_TNIL || !lua_getmetatable(L, -2))
      type = LUA_TNIL;
    else
      lua_pop(L, 2);
  }
  if (type == LUA_TNIL)
    return slice_counts_out(&state_of(L)->slice) ? slice_pause(L, 1, trampolined) : 1;
  lua_insert(L, 1);
  lua_settop(L, 3);
  return events_call(L, "inherit", trampolined);
}

/* A handle that a finalizer brought back has left the table of handles, so an object can have two.
 */
static int events_eq(lua_State *L) {
  const struct shared *a = events_table(L, 1), *b = events_table(L, 2);
  if (a && b && a != b && (events_may_have_metatable(L, 1) || events_may_have_metatable(L, 2)))
    return events_call(L, "__eq", false);
  lua_pushboolean(L, a && a == b);
  return 1;
}

static int events_tostring(lua_State *L) {
  luaL_argcheck(L, handle_test(L, 1), 1, "Tram object expected");
  return events_may_have_metatable(L, 1) ? events_call(L, "__tostring", false) : events_address(L);
}

static int events_pairs(lua_State *L) {
  if (remote_test(L, 1, REMOTE_TABLE)) return remote_call(L, "TABLE.__pairs", false);
  if (!lfrozen_test(L, 1)) handle_check(L, 1, &table_type);
  lua_settop(L, 1);
  return events_call(L, events_may_have_metatable(L, 1) ? "__pairs" : "pairs", false);
}

#define EVENTS_OF_SCRIPT(X)                                                                        \
  X(call)                                                                                          \
  X(concat)                                                                                        \
  X(lt)                                                                                            \
  X(le)                                                                                            \
  X(add)                                                                                           \
  X(sub) X(mul) X(div) X(mod) X(pow) X(unm) X(idiv) X(band) X(bor) X(bxor) X(shl) X(shr) X(bnot)
#define EVENT_FUNCTION(name)                                                                       \
  static int events_on_##name(lua_State *L) { return events_call(L, "__" #name, false); }
#define EVENT_ENTRY(name) {"__" #name, events_on_##name},

EVENTS_OF_SCRIPT(EVENT_FUNCTION)

static void events_add_to(lua_State *L, const struct shared_type *type) {
  static const luaL_Reg events[] = {{"__eq", events_eq},
                                    {"__tostring", events_tostring},
                                    {"__pairs", events_pairs},
                                    EVENTS_OF_SCRIPT(EVENT_ENTRY)};
  lua_rawgetp(L, LUA_REGISTRYINDEX, type);
  for (size_t i = 0; i < sizeof events / sizeof *events; i++) {
    wrap_push(L, events[i].func, events[i].name);
    lua_setfield(L, -2, events[i].name);
  }
  lua_pop(L, 1);
}

void events_open(lua_State *L) {
  static const luaL_Reg functions[] = {{"pairs", events_pairs},
                                       {"getmetatable", events_getmetatable},
                                       {"setmetatable", events_setmetatable},
                                       {NULL, NULL}};
  state_of(L)->hooks.is_bare_table = events_is_bare_table;
  events_add_to(L, &table_type);
  events_add_to(L, &frozen_type);
  luaL_setfuncs(L, functions, 0);
}
