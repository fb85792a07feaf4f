#include "table.h"

#include "../call/atomic.h"
#include "../call/call.h"
#include "../vm/script.h"
#include "../vm/wrap.h"
#include "table_import.h"
#include "table_key.h"

static int ltable_new(lua_State *L) {
  lua_settop(L, 1);
  if (lua_isnil(L, 1)) {
    handle_new(L, &table_type);
    handle_adopt(L, table_new());
    return slice_return(L, 1);
  }
  luaL_checktype(L, 1, LUA_TTABLE);
  luaL_argcheck(L, import_is_plain(L, 1), 1, "a shared table cannot have a metatable");
  import_table(L, 1, "argument 1");
  return slice_return(L, 1);
}

/* Like a Lua table, it has nothing under a value that cannot be a key. */
static inline int ltable_get_step(struct call *call, void *table) {
  struct key key;
  call->got = VALUE_NIL;
  return ltable_key(call->L, 2, &key) ? table_get(call->tx, table, &key, call->number, &call->got)
                                      : 0;
}

INLINE int ltable_get_finish(struct call *call) {
  int result = call_run(call, ltable_get_step, CALL_GETS);
  return result ? call_refuse(call, result) : call_return(call, 1);
}

static int ltable_get(lua_State *L) {
  struct call call = call_on(L, &table_type);
  call.number = !call.tx->depth;
  return call_finish(&call, ltable_get_finish);
}

static int ltable_set_step(struct call *call, void *table) {
  struct key key;
  return ltable_key(call->L, 2, &key) ? table_set(call->tx, table, &key, call->given)
                                      : STATUS_FINALIZED;
}

static int ltable_set_finish(struct call *call) {
  int result = call_run(call, ltable_set_step, CALL_GIVES);
  return result ? call_refuse(call, result) : call_return(call, 0);
}

static int ltable_set(lua_State *L) {
  struct call call = call_on(L, &table_type);
  struct key key;
  lua_settop(L, 3);
  if (!ltable_key(L, 2, &key)) return luaL_error(L, "%s", ltable_push_bad_key(L, 2));
  if (import_is_plain(L, 3)) import_table(L, 3, "the value");
  call.given = transfer_encode(L, 3, "the value", 0);
  return call_finish(&call, ltable_set_finish);
}

static int ltable_border_step(struct call *call, void *table) {
  return table_border(call->tx, table, &call->number);
}

static int ltable_count_step(struct call *call, void *table) {
  uint64_t count = 0;
  int result = table_count(call->tx, table, &count);
  call->number = (int64_t)count;
  return result;
}

static int ltable_border_finish(struct call *call) {
  return call_run_for_number(call, ltable_border_step);
}
static int ltable_count_finish(struct call *call) {
  return call_run_for_number(call, ltable_count_step);
}

static int ltable_border(lua_State *L) {
  struct call call = call_on(L, &table_type);
  return call_finish(&call, ltable_border_finish);
}

static int ltable_count(lua_State *L) {
  struct call call = call_on(L, &table_type);
  return call_finish(&call, ltable_count_finish);
}

/* ---- The whole table. These run as bodies. ---- */

static void ltable_check_step(lua_State *L, tram_tx *tx, int result) {
  if (result == 0) return;
  tx_stop_for(tx, result);
  raise_status(L, TRAM_EUNWIND);
}

static struct table_walk ltable_walk(lua_State *L, tram_tx *tx, int index) {
  tram_table *table = (tram_table *)handle_check(L, index, &table_type)->object;
  struct table_walk walk;
  ltable_check_step(L, tx, object_subscribe(tx, &table->object));
  ltable_check_step(L, tx, table_walk_begin(tx, table, &walk));
  return walk;
}

static bool ltable_walk_next(lua_State *L, tram_tx *tx, struct table_walk *walk) {
  int result = table_walk_next(tx, walk);
  if (result != TRAM_ECLOSED) ltable_check_step(L, tx, result);
  return result == 0;
}

static int ltable_size_hint(uint64_t count) { return count < 1 << 26 ? (int)count : 1 << 26; }

static void ltable_push(lua_State *L, value_t value) {
  if (!transfer_push_simple(L, value)) transfer_push(L, value);
}

/* Returns the table, its keys as a list, and their number. A key from 1 to that number has its own
 * place, so a sequence comes in order; the others fill the gaps from the end. */
static int ltable_keys_body(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct table_walk walk = ltable_walk(L, tx, 1);
  lua_Integer count = (lua_Integer)walk.left, others = 0;
  lua_settop(L, 1);
  lua_createtable(L, ltable_size_hint(walk.left), 0);
  lua_newtable(L);
  while (ltable_walk_next(L, tx, &walk)) {
    int64_t index = value_is_small_integer(walk.key) ? value_integer(walk.key) : 0;
    bool has_place = index >= 1 && index <= count;
    ltable_push(L, walk.key);
    lua_rawseti(L, has_place ? 2 : 3, has_place ? (lua_Integer)index : ++others);
  }
  for (lua_Integer place = count; others > 0; place--, lua_pop(L, 1)) {
    if (lua_rawgeti(L, 2, place) != LUA_TNIL) continue;
    lua_rawgeti(L, 3, others--);
    lua_rawseti(L, 2, place);
  }
  lua_pushinteger(L, count);
  lua_replace(L, 3);
  return 3;
}

static int ltable_keys(lua_State *L) { return atomic_call(L, ltable_keys_body); }

static void ltable_open_script(lua_State *L) {
  wrap_push(L, ltable_keys, "keys");
  lua_setfield(L, -2, "keys");
}

SCRIPT_SOURCE(tram_table_source, "csrc/lua/objects/table.lua");
static const struct script ltable_script = {ltable_open_script, {tram_table_source}};

static int ltable_pairs(lua_State *L) {
  handle_check(L, 1, &table_type);
  lua_settop(L, 1);
  return script_tail_call(L, &ltable_script, "pairs", 1, false);
}

/* The stack of a snapshot: the table, a map from each shared table to its copy, and those to fill.
 */
enum { SNAPSHOT_COPIES = 2, SNAPSHOT_AGENDA };

/* Replaces the shared table on top of the stack with its copy. */
static void ltable_meet(lua_State *L, lua_Integer *listed) {
  void *table = handle_test(L, -1)->object;
  if (lua_rawgetp(L, SNAPSHOT_COPIES, table) == LUA_TNIL) {
    lua_pop(L, 1);
    lua_pushvalue(L, -1);
    lua_rawseti(L, SNAPSHOT_AGENDA, ++*listed);
    lua_newtable(L);
    lua_pushvalue(L, -1);
    lua_rawsetp(L, SNAPSHOT_COPIES, table);
  }
  lua_remove(L, -2);
}

static int ltable_snapshot_body(lua_State *L) {
  tram_tx *tx = context_tx(L);
  lua_Integer listed = 0;
  handle_check(L, 1, &table_type);
  lua_settop(L, 1);
  lua_newtable(L);
  lua_newtable(L);
  lua_pushvalue(L, 1);
  ltable_meet(L, &listed);
  for (lua_Integer done = 0; done < listed; lua_pop(L, 1)) {
    lua_rawgeti(L, SNAPSHOT_AGENDA, ++done);
    struct table_walk walk = ltable_walk(L, tx, -1);
    ltable_meet(L, &listed);
    while (ltable_walk_next(L, tx, &walk)) {
      ltable_push(L, walk.key);
      ltable_push(L, walk.value);
      if (value_is_counted(walk.value) && value_shared(walk.value)->type == &table_type)
        ltable_meet(L, &listed);
      lua_rawset(L, -3);
    }
  }
  return 1;
}

static int ltable_snapshot(lua_State *L) {
  handle_check(L, 1, &table_type);
  return atomic_call(L, ltable_snapshot_body);
}

void ltable_open(lua_State *L) {
  static const luaL_Reg methods[] = {{"__index", ltable_get},
                                     {"__newindex", ltable_set},
                                     {"__len", ltable_border},
                                     {"__pairs", ltable_pairs},
                                     {NULL, NULL}};
  static const luaL_Reg functions[] = {{"table", ltable_new},
                                       {"pairs", ltable_pairs},
                                       {"count", ltable_count},
                                       {"snapshot", ltable_snapshot},
                                       {NULL, NULL}};
  handle_define(L, &table_type, methods);
  luaL_setfuncs(L, functions, 0);
}
