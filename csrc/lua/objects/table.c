#include "table.h"

#include "../call/call.h"
#include "../call/remote.h"
#include "frozen.h"
#include "metatable.h"
#include "table_events.h"
#include "table_import.h"
#include "table_key.h"
#include "table_whole.h"

/* What a step may return, having changed nothing. The first says that the metatable has a say. */
enum { STEP_DEFERS = TRAM_ETYPE, STEP_REFUSES_KEY = TRAM_ENOKEY };

static int ltable_new(lua_State *L) {
  lua_settop(L, 1);
  if (lua_isnil(L, 1)) {
    handle_new(L, &table_type);
    handle_adopt(L, table_new());
    return slice_return(L, 1);
  }
  luaL_checktype(L, 1, LUA_TTABLE);
  luaL_argcheck(L, import_is_plain(L, 1), 1, "a table with a metatable needs tram.share");
  return import_argument(L, IMPORT_PLAIN);
}

static int ltable_share(lua_State *L) {
  if (lua_istable(L, 1)) return import_argument(L, IMPORT_SHARED);
  handle_check(L, 1, &table_type);
  lua_settop(L, 1);
  return slice_return(L, 1);
}

/* ---- Reading ---- */

/* A call's `number`. */
enum { IS_ALL = 1, GOT_KEEPER = 2 };

INLINE int ltable_finish(struct call *call, int (*finish)(struct call *)) {
  call->number = call->tx->depth ? 0 : IS_ALL;
  return call_finish(call, finish);
}

/* Like a Lua table, it has nothing under a value that cannot be a key. */
static int ltable_raw_get_step(struct call *call, void *table) {
  struct key key;
  call->got = VALUE_NIL;
  return ltable_key(call->L, 2, &key)
             ? table_get(call->tx, table, &key, call->number & IS_ALL, &call->got)
             : 0;
}

/* For a key that is absent, gets the keeper of the metatable, if any. */
static inline int ltable_get_step(struct call *call, void *table) {
  struct key key;
  bool is_keeper = false;
  call->number &= IS_ALL;
  int result = likely(ltable_key(call->L, 2, &key))
                   ? table_index(call->tx, table, &key, call->number, &call->got, &is_keeper)
                   : (is_keeper = true, table_get_metatable(call->tx, table, &call->got));
  if (unlikely(is_keeper) && call->got != VALUE_NIL) call->number |= GOT_KEEPER;
  return result;
}

INLINE int ltable_get_finish(struct call *call) {
  int result = call_run(call, ltable_get_step, CALL_GETS);
  if (unlikely(result)) return call_refuse(call, result);
  if (unlikely(call->number & GOT_KEEPER)) return events_index(call->L, call->trampolined);
  return call_return(call, 1);
}

static int ltable_get(lua_State *L) {
  events_prepare(L);
  struct call call = call_on(L, &table_type);
  return ltable_finish(&call, ltable_get_finish);
}

static int ltable_look_up_finish(struct call *call) {
  int result = call_run(call, ltable_get_step, CALL_GETS);
  if (result) return call_refuse(call, result);
  if (!(call->number & GOT_KEEPER)) return call_return(call, 0);
  lua_pushvalue(call->L, -1);
  metatable_show(call->L);
  return call_return(call, 2);
}

int ltable_look_up(lua_State *L) {
  struct call call = call_on(L, &table_type);
  return ltable_finish(&call, ltable_look_up_finish);
}

static int ltable_raw_get_finish(struct call *call) {
  int result = call_run(call, ltable_raw_get_step, CALL_GETS);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

int ltable_raw_get(lua_State *L) {
  lua_settop(L, 2);
  if (lua_istable(L, 1)) {
    lua_rawget(L, 1);
  } else if (lfrozen_test(L, 1)) {
    lfrozen_push_field(L);
  } else if (remote_test(L, 1, REMOTE_TABLE)) {
    return remote_call(L, "TABLE.__index", false);
  } else {
    struct call call = call_on(L, &table_type);
    return ltable_finish(&call, ltable_raw_get_finish);
  }
  return slice_return(L, 1);
}

/* ---- Writing. The stack has the table, the key and the value. ---- */

INLINE int ltable_write(struct call *call, void *table) {
  struct key key;
  return likely(ltable_key(call->L, 2, &key))
             ? table_set(call->tx, table, &key, call->number, call->given)
             : STEP_REFUSES_KEY;
}

static int ltable_raw_set_step(struct call *call, void *table) { return ltable_write(call, table); }

static NOINLINE int ltable_refuse(struct call *call, int result) {
  if (result != STEP_DEFERS && result != STEP_REFUSES_KEY) return call_refuse(call, result);
  value_release(call->given);
  if (result == STEP_DEFERS) return events_call(call->L, "__newindex", call->trampolined);
  return luaL_error(call->L, "%s", ltable_push_bad_key(call->L, 2));
}

/* Argument 4 may be the keeper of a metatable that is known to have no __newindex. */
static NOINLINE int ltable_may_set(struct call *call, void *table, value_t keeper) {
  const struct handle *known = handle_test(call->L, 4);
  if (known && known->object == value_shared(keeper)) return 0;
  int result = ltable_raw_get_step(call, table);
  return result == 0 && call->got == VALUE_NIL ? STEP_DEFERS : result;
}

static inline int ltable_set_step(struct call *call, void *table) {
  value_t keeper;
  int result = table_get_metatable(call->tx, table, &keeper);
  if (unlikely(keeper != VALUE_NIL) && result == 0) result = ltable_may_set(call, table, keeper);
  return result ? result : ltable_write(call, table);
}

static int ltable_set_finish(struct call *call) {
  int result = call_run(call, ltable_set_step, CALL_GIVES);
  return unlikely(result) ? ltable_refuse(call, result) : call_return(call, 0);
}

static int ltable_raw_set_finish(struct call *call) {
  int result = call_run(call, ltable_raw_set_step, CALL_GIVES);
  if (result) return ltable_refuse(call, result);
  lua_settop(call->L, 1);
  return call_return(call, 1);
}

INLINE int ltable_give(struct call *call, int (*finish)(struct call *)) {
  lua_State *L = call->L;
  if (!ltable_small_integer(L, 3, &call->given))
    call->given = import_is_plain(L, 3) ? import_table(L, call->state, 3, IMPORT_PLAIN, "the value")
                                        : transfer_encode(L, 3, "the value", 0);
  return ltable_finish(call, finish);
}

/* A __newindex may take a value that the table itself would refuse. */
static int ltable_set(lua_State *L) {
  events_prepare(L);
  struct call call = call_on(L, &table_type);
  if (unlikely(lua_gettop(L) != 3)) lua_settop(L, 3);
  if (table_has_had_metatable((tram_table *)call.self->object) && lua_type(L, 3) >= LUA_TTABLE)
    return events_call(L, "__newindex", false);
  return ltable_give(&call, ltable_set_finish);
}

int ltable_store(lua_State *L) {
  struct call call = call_on(L, &table_type);
  lua_settop(L, 4);
  return ltable_give(&call, ltable_set_finish);
}

static int ltable_raw_set(lua_State *L) {
  luaL_checkany(L, 3);
  lua_settop(L, 3);
  if (lua_istable(L, 1)) {
    lua_rawset(L, 1);
    return slice_return(L, 1);
  }
  if (lfrozen_test(L, 1)) return lfrozen_refuse_change(L);
  if (remote_test(L, 1, REMOTE_TABLE)) return remote_call(L, "TABLE.__newindex", false);
  struct call call = call_on(L, &table_type);
  return ltable_give(&call, ltable_raw_set_finish);
}

/* ---- Sizes ---- */

static int ltable_raw_border_step(struct call *call, void *table) {
  return table_border(call->tx, table, &call->number);
}

static int ltable_border_step(struct call *call, void *table) {
  value_t keeper;
  int result = table_get_metatable(call->tx, table, &keeper);
  return result ? result : keeper != VALUE_NIL ? STEP_DEFERS : ltable_raw_border_step(call, table);
}

static int ltable_count_step(struct call *call, void *table) {
  uint64_t count = 0;
  int result = table_count(call->tx, table, &count);
  call->number = (int64_t)count;
  return result;
}

static int ltable_border_finish(struct call *call) {
  int result = call_run(call, ltable_border_step, 0);
  if (result == STEP_DEFERS) return events_call(call->L, "__len", call->trampolined);
  if (result) return call_refuse(call, result);
  lua_pushinteger(call->L, (lua_Integer)call->number);
  return call_return(call, 1);
}

static int ltable_raw_border_finish(struct call *call) {
  return call_run_for_number(call, ltable_raw_border_step);
}
static int ltable_count_finish(struct call *call) {
  return call_run_for_number(call, ltable_count_step);
}

static int ltable_border(lua_State *L) {
  events_prepare(L);
  struct call call = call_on(L, &table_type);
  return call_finish(&call, ltable_border_finish);
}

int ltable_raw_border(lua_State *L) {
  const struct frozen *frozen = lfrozen_test(L, 1);
  if (frozen) {
    lua_pushinteger(L, (lua_Integer)frozen->shape->list_size);
    return slice_return(L, 1);
  }
  struct call call = call_on(L, &table_type);
  return call_finish(&call, ltable_raw_border_finish);
}

static int ltable_count(lua_State *L) {
  const struct frozen *frozen = lfrozen_test(L, 1);
  if (frozen) {
    lua_pushinteger(L, (lua_Integer)shape_size(frozen->shape));
    return slice_return(L, 1);
  }
  if (remote_test(L, 1, REMOTE_TABLE)) return remote_call(L, "count", false);
  struct call call = call_on(L, &table_type);
  return call_finish(&call, ltable_count_finish);
}

void ltable_open(lua_State *L) {
  static const luaL_Reg methods[] = {
      {"__index", ltable_get}, {"__newindex", ltable_set}, {"__len", ltable_border}, {NULL, NULL}};
  static const luaL_Reg functions[] = {{"table", ltable_new},
                                       {"share", ltable_share},
                                       {"count", ltable_count},
                                       {"rawget", ltable_raw_get},
                                       {"rawset", ltable_raw_set},
                                       {"snapshot", whole_snapshot},
                                       {NULL, NULL}};
  handle_define(L, &table_type, methods);
  luaL_setfuncs(L, functions, 0);
  import_open(L);
  lfrozen_open(L);
  events_open(L);
}
