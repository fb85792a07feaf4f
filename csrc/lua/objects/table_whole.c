#include "table_whole.h"

#include "../../data/table.h"
#include "../call/atomic.h"
#include "../call/call.h"
#include "../call/remote.h"
#include "frozen.h"
#include "metatable.h"

static void whole_check_step(lua_State *L, tram_tx *tx, int result) {
  if (result == 0) return;
  tx_stop_for(tx, result);
  raise_status(L, TRAM_EUNWIND);
}

static struct table_walk whole_walk(lua_State *L, tram_tx *tx, int index) {
  tram_table *table = (tram_table *)handle_check(L, index, &table_type)->object;
  struct table_walk walk;
  whole_check_step(L, tx, object_subscribe(tx, &table->object));
  whole_check_step(L, tx, table_walk_begin(tx, table, &walk));
  return walk;
}

static bool whole_walk_next(lua_State *L, tram_tx *tx, struct table_walk *walk) {
  int result = table_walk_next(tx, walk);
  if (result != TRAM_ECLOSED) whole_check_step(L, tx, result);
  return result == 0;
}

static int whole_size_hint(uint64_t count) { return count < 1 << 26 ? (int)count : 1 << 26; }

static void whole_push(lua_State *L, value_t value) {
  if (!transfer_push_simple(L, value)) transfer_push(L, value);
}

/* A key from 1 to their number has its own place, so a sequence comes in order; the others fill the
 * gaps from the end. */
static int whole_keys_body(lua_State *L) {
  tram_tx *tx = context_tx(L);
  struct table_walk walk = whole_walk(L, tx, 1);
  lua_Integer count = (lua_Integer)walk.left, others = 0;
  lua_settop(L, 1);
  lua_createtable(L, whole_size_hint(walk.left), 0);
  lua_newtable(L);
  while (whole_walk_next(L, tx, &walk)) {
    int64_t index = value_is_small_integer(walk.key) ? value_integer(walk.key) : 0;
    bool has_place = index >= 1 && index <= count;
    whole_push(L, walk.key);
    lua_rawseti(L, has_place ? 2 : 3, has_place ? (lua_Integer)index : ++others);
  }
  for (lua_Integer place = count; others > 0; place--, lua_pop(L, 1)) {
    if (lua_rawgeti(L, 2, place) != LUA_TNIL) continue;
    lua_rawgeti(L, 3, others--);
    lua_rawseti(L, 2, place);
  }
  lua_pushinteger(L, count);
  lua_replace(L, 3);
  return 2;
}

int whole_keys(lua_State *L) { return atomic_call(L, whole_keys_body); }

/* ---- Snapshots. The stack has the table, a map from each table to its copy, a list of those to
 * fill, and a map from copies to their metatables. ---- */

enum { SNAPSHOT_COPIES = 2, SNAPSHOT_AGENDA, SNAPSHOT_METATABLES };

/* Replaces the handle on top of the stack with its table's copy. */
static void whole_meet(lua_State *L, lua_Integer *listed) {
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

/* Into the copy on top of the stack. */
static void whole_copy_pair(lua_State *L, lua_Integer *listed, value_t key, value_t value) {
  const struct shared_type *type = value_is_counted(value) ? value_shared(value)->type : NULL;
  whole_push(L, key);
  whole_push(L, value);
  if (type == &table_type || type == &frozen_type) whole_meet(L, listed);
  lua_rawset(L, -3);
}

/* Replaces the handle on top of the stack with its filled copy, and returns its keeper or nil. */
static value_t whole_copy(lua_State *L, tram_tx *tx, lua_Integer *listed) {
  struct frozen *frozen = lfrozen_test(L, -1);
  if (frozen) {
    whole_meet(L, listed);
    for (size_t i = 0; i < shape_size(frozen->shape); i++)
      whole_copy_pair(L, listed, shape_key(frozen->shape, i), frozen_at(frozen, i));
    return frozen_metatable(frozen);
  }
  struct table_walk walk = whole_walk(L, tx, -1);
  whole_meet(L, listed);
  while (whole_walk_next(L, tx, &walk)) whole_copy_pair(L, listed, walk.key, walk.value);
  value_t keeper;
  whole_check_step(L, tx, table_get_metatable(tx, walk.table, &keeper));
  return keeper;
}

/* Each keeper has one, which is kept among the copies. */
static void whole_push_stand_in(lua_State *L, value_t keeper) {
  const void *key = (const void *)(uintptr_t)keeper;
  if (lua_rawgetp(L, SNAPSHOT_COPIES, key) != LUA_TNIL) return;
  lua_pop(L, 1);
  whole_push(L, keeper == VALUE_NIL ? VALUE_FALSE : keeper);
  metatable_stand_in(L);
  lua_pushvalue(L, -1);
  lua_rawsetp(L, SNAPSHOT_COPIES, key);
}

/* The metatables are set last, so that an attempt that fails leaves nothing to finalize. */
static int whole_take_snapshot(lua_State *L, bool is_to_freeze) {
  tram_tx *tx = context_tx(L);
  lua_Integer listed = 0;
  if (!lfrozen_test(L, 1)) handle_check(L, 1, &table_type);
  lua_settop(L, 1);
  for (int i = SNAPSHOT_COPIES; i <= SNAPSHOT_METATABLES; i++) lua_newtable(L);
  lua_pushvalue(L, 1);
  whole_meet(L, &listed);
  for (lua_Integer done = 0; done < listed; lua_settop(L, SNAPSHOT_METATABLES + 1)) {
    lua_rawgeti(L, SNAPSHOT_AGENDA, ++done);
    value_t keeper = whole_copy(L, tx, &listed);
    if (is_to_freeze) {
      whole_push_stand_in(L, keeper);
    } else if (keeper != VALUE_NIL) {
      transfer_push(L, keeper);
      metatable_decode(L);
    } else {
      continue;
    }
    lua_rawset(L, SNAPSHOT_METATABLES);
  }
  for (lua_pushnil(L); lua_next(L, SNAPSHOT_METATABLES);) lua_setmetatable(L, -2);
  return 1;
}

static int whole_snapshot_body(lua_State *L) { return whole_take_snapshot(L, false); }
static int whole_to_freeze_body(lua_State *L) { return whole_take_snapshot(L, true); }

int whole_snapshot_to_freeze(lua_State *L) { return atomic_call(L, whole_to_freeze_body); }

int whole_snapshot(lua_State *L) {
  if (remote_test(L, 1, REMOTE_TABLE)) return remote_call(L, "snapshot", false);
  if (!lfrozen_test(L, 1)) handle_check(L, 1, &table_type);
  return atomic_call(L, whole_snapshot_body);
}
