#include "encode_class.h"

#include "../vm/guard.h"
#include "class_series.h"
#include "encode_scratch.h"

enum { CACHE_MOST_CLASSES = UINT8_MAX };

/* A userdata that the class's record keeps alive. So its pack holds no object, which would outlive
 * its place in the class. Its user value has the classes, weakly, as the pack lists them. */
struct class_cache {
  struct box *pack; /* NULL if it would, or once it is finalized */
  int count;
  struct cached_class {
    struct pack_class numbers;
    uint64_t survey;
  } classes[]; /* the class, and then those that it leads to */
};

static bool encode_cache_is_of(const struct cached_class *cached,
                               const struct class_record *record) {
  return record && record->survey == cached->survey &&
         memcmp(&record->numbers, &cached->numbers, sizeof cached->numbers) == 0;
}

/* For the record at `index`, which has a cache: pushes that of the cache's i'th class, and more. */
static const struct class_record *encode_push_cached_record(lua_State *L, int index, int i) {
  lua_getuservalue(L, index);
  lua_rawgeti(L, -1, 0);
  lua_getuservalue(L, -1);
  lua_rawgeti(L, -1, i + 1);
  return class_push_record(L, lua_gettop(L));
}

/* ---- Using a cache ---- */

bool encode_is_cached_class(struct encoder *e, int table) {
  const struct class_record *record = class_push_record(e->L, table);
  if (record && record->cache && record->cache->pack) return true;
  lua_pop(e->L, 1);
  return false;
}

/* What a class holds must be nowhere else in the message, if the two are to arrive apart. */
static bool encode_claim_for_cache(void *encoder, const void *address) {
  struct encoder *e = encoder;
  const struct encode_seen *seen = encode_recall(e, address);
  if (seen) return seen->position == ENCODE_IN_CACHE && seen->upvalue == e->cached_classes;
  return encode_note(e, address, ENCODE_IN_CACHE, e->cached_classes);
}

/* The record is on top of the stack. A base class is checked only once in a message. */
static bool encode_class_is_unchanged(struct encoder *e, const struct class_record *record) {
  if (e->cached_classes > 1 && encode_recall(e, record)) return true;
  return encode_note(e, record, ENCODE_IN_CACHE, e->cached_classes) &&
         (class_series_vouches(e, record) ||
          witness_holds(e->L, &record->witness, WITNESS_ALL, encode_claim_for_cache, e));
}

bool encode_cached_class(struct encoder *e) {
  lua_State *L = e->L;
  int index = lua_gettop(L);
  const struct class_record *record = lua_touserdata(L, index);
  const struct class_cache *cache = record->cache;
  if (++e->cached_classes > CACHE_MOST_CLASSES) return encode_fail(e, ENCODE_NEEDS_ANY);
  for (int i = 0; i < cache->count; i++) {
    if (i) lua_settop(L, index), record = encode_push_cached_record(L, index, i);
    if (!encode_cache_is_of(&cache->classes[i], record) || !encode_class_is_unchanged(e, record))
      return encode_fail(e, ENCODE_NEEDS_ANY);
  }
  lua_settop(L, index - 1);
  shared_retain(&cache->pack->shared);
  return encode_hold(e, &cache->pack->shared) && encode_byte(e, PACK_CACHED_CLASS);
}

/* ---- After a walk ---- */

/* Pushes the next class on the agenda from `*done` on, if there is one. */
static bool encode_push_next_class(lua_State *L, const struct encode_agenda *agenda, int *done,
                                   struct box *pack) {
  while (*done < agenda->size) {
    *done += 3;
    lua_rawgeti(L, agenda->list, *done - 1);
    bool is_class = box_bytes(pack)[lua_tointeger(L, -1)] == (PACK_CLASS | PACK_REPEATED);
    lua_pop(L, 1);
    if (is_class) return lua_rawgeti(L, agenda->list, *done - 2), true;
  }
  return false;
}

bool encode_number_classes(lua_State *L, const struct encode_agenda *agenda, int names,
                           struct box *pack) {
  int top = lua_gettop(L), table = top + 1;
  bool all_stand = true;
  for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, top)) {
    const struct class_record *before = class_push_record(L, table);
    all_stand &= class_survey(L, table, names) == before;
  }
  for (bool has_changed = true; has_changed;) {
    has_changed = false;
    for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, top))
      has_changed |= class_reconcile(L, table);
  }
  unsigned char *numbers = pack_classes(pack, pack_tail(pack));
  for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, top)) {
    memcpy(numbers, &class_push_record(L, table)->numbers, sizeof(struct pack_class));
    numbers += sizeof(struct pack_class);
  }
  return all_stand;
}

bool encode_has_cache(lua_State *L, int table) {
  int top = lua_gettop(L);
  const struct class_record *record = class_push_record(L, table);
  const struct class_cache *cache = record ? record->cache : NULL;
  bool stands = cache != NULL;
  for (int i = 0; stands && i < cache->count; i++, lua_settop(L, top + 1))
    stands = encode_cache_is_of(&cache->classes[i], encode_push_cached_record(L, top + 1, i));
  lua_settop(L, top);
  return stands;
}

static int encode_free_cache(lua_State *L) {
  struct class_cache *cache = lua_touserdata(L, 1);
  if (cache->pack) shared_release(cache->pack);
  cache->pack = NULL;
  return 0;
}

/* Pops a cache, for the record of the class at `table`. The values of the record's table are weak,
 * so it is a key there; index 0 leads to it. */
static void encode_keep_cache(lua_State *L, int table) {
  int cache = lua_gettop(L), values = cache + 2;
  struct class_record *record = class_push_record(L, table);
  lua_getuservalue(L, -1);
  record->cache = NULL;
  if (lua_rawgeti(L, values, 0) != LUA_TNIL) {
    lua_pushnil(L);
    lua_rawset(L, values);
  }
  lua_pushvalue(L, cache);
  lua_pushboolean(L, true);
  lua_rawset(L, values);
  lua_pushvalue(L, cache);
  lua_rawseti(L, values, 0);
  record->cache = lua_touserdata(L, cache);
  lua_settop(L, cache - 1);
}

void encode_cache_class(lua_State *L, const struct encode_agenda *agenda, struct box *pack) {
  struct pack_tail tail = pack_tail(pack);
  if (tail.classes > CACHE_MOST_CLASSES) return;
  int root = lua_gettop(L) + 1, classes = root + 2, table = root + 3;
  lua_rawgeti(L, agenda->list, 1);
  struct class_cache *cache =
      guard_new(L, sizeof *cache + tail.classes * sizeof *cache->classes, encode_free_cache);
  lua_createtable(L, (int)tail.classes, 0);
  witness_make_weak(L);
  for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, classes)) {
    struct cached_class *cached = &cache->classes[cache->count];
    memcpy(&cached->numbers, pack_classes(pack, tail) + cache->count * sizeof cached->numbers,
           sizeof cached->numbers);
    cached->survey = class_push_record(L, table)->survey;
    lua_pushvalue(L, table);
    lua_rawseti(L, classes, ++cache->count);
  }
  lua_setuservalue(L, -2);
  bool holds_object = false;
  for (size_t i = 0; i < pack->held_count; i++) holds_object |= pack->held[i]->type->name != NULL;
  if (!holds_object) {
    shared_retain(&(cache->pack = pack)->shared);
    pack->shared.weight = 0; /* one more message adds nothing */
  }
  encode_keep_cache(L, root);
  lua_settop(L, root - 1);
}
