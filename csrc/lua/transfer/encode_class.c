#include "encode_class.h"

#include "../vm/guard.h"
#include "encode_scratch.h"

enum { CACHE_MOST_CLASSES = UINT8_MAX };

/* A userdata that the class's record keeps alive. The bytes have a box of their own, so that each
 * message holds the pack's objects itself, where the cycle collector can count them. */
struct class_cache {
  struct box *pack, *bytes; /* NULL once it is finalized */
  int count;
  struct cached_class {
    struct pack_class sent_as;
    uint64_t survey;
  } classes[]; /* the class, and then those that it leads to */
};

static bool encode_cache_is_of(const struct cached_class *cached,
                               const struct class_record *record) {
  return record && record->survey == cached->survey && record->sent_as.id == cached->sent_as.id;
}

/* ---- Using a cache ---- */

bool encode_is_cached_class(struct encoder *e, int table) {
  const struct class_record *record = class_push_record(e->L, table);
  if (record && record->cache && record->cache->bytes) return true;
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
  return encode_note(e, record, ENCODE_IN_CACHE, 0) &&
         witness_holds(e->L, &record->witness, encode_claim_for_cache, e);
}

bool encode_cached_class(struct encoder *e) {
  lua_State *L = e->L;
  int top = lua_gettop(L) - 1;
  const struct class_record *record = lua_touserdata(L, -1);
  const struct class_cache *cache = record->cache;
  if (++e->cached_classes > CACHE_MOST_CLASSES) return encode_fail(e, ENCODE_NEEDS_ANY);
  if (!encode_tagged(e, PACK_CACHED_CLASS, &(uint8_t){(uint8_t)cache->count}, 1)) return false;
  for (int i = 0; i < cache->count; i++, lua_settop(L, top)) {
    const struct cached_class *cached = &cache->classes[i];
    if (i) record = class_push_numbered(L, cached->sent_as.id);
    if (!encode_cache_is_of(cached, record) || !encode_class_is_unchanged(e, record))
      return encode_fail(e, ENCODE_NEEDS_ANY);
    if (!encode_bytes(e, &cached->sent_as, sizeof cached->sent_as)) return false;
  }
  size_t held = cache->pack->held_count;
  if (!encode_bytes(e, &(uint32_t){(uint32_t)held + 1}, sizeof(uint32_t))) return false;
  for (size_t i = 0; i <= held; i++) {
    struct shared *shared = i ? cache->pack->held[i - 1] : &cache->bytes->shared;
    shared_retain(shared);
    if (!encode_hold(e, shared)) return false;
  }
  return true;
}

/* ---- After a walk ---- */

/* Pushes the next class on the agenda from `*done` on, and returns where its number goes; or NULL.
 */
static unsigned char *encode_push_next_class(lua_State *L, const struct encode_agenda *agenda,
                                             int *done, struct box *pack) {
  for (; *done < agenda->size; *done += 3) {
    lua_rawgeti(L, agenda->list, *done + 2);
    unsigned char *tag = box_bytes(pack) + lua_tointeger(L, -1);
    lua_pop(L, 1);
    if (*tag != (PACK_CLASS | PACK_REPEATED)) continue;
    lua_rawgeti(L, agenda->list, *done + 1);
    *done += 3;
    return tag + 1;
  }
  return NULL;
}

bool encode_number_classes(lua_State *L, const struct encode_agenda *agenda, int names,
                           struct box *pack) {
  int table = lua_gettop(L) + 1;
  bool all_stand = true, may_spread = false;
  for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, table - 1)) {
    const struct class_record *before = class_push_record(L, table);
    const struct class_record *record = class_survey(L, table, names);
    all_stand &= record == before;
    may_spread |= record->copy_of.id && class_is_own(record, record->sent_as.id);
  }
  while (may_spread) {
    may_spread = false;
    for (int done = 0; encode_push_next_class(L, agenda, &done, pack); lua_settop(L, table - 1))
      may_spread |= class_follow_others(L, table);
  }
  unsigned char *number;
  for (int done = 0; (number = encode_push_next_class(L, agenda, &done, pack));
       lua_settop(L, table - 1))
    memcpy(number, &class_push_record(L, table)->sent_as, sizeof(struct pack_class));
  return all_stand;
}

bool encode_has_cache(lua_State *L, int table) {
  int top = lua_gettop(L);
  const struct class_record *record = class_push_record(L, table);
  const struct class_cache *cache = record ? record->cache : NULL;
  bool stands = cache && cache->bytes;
  for (int i = 0; stands && i < cache->count; i++, lua_settop(L, top + 1))
    stands = encode_cache_is_of(&cache->classes[i],
                                class_push_numbered(L, cache->classes[i].sent_as.id));
  lua_settop(L, top);
  return stands;
}

static int encode_free_cache(lua_State *L) {
  struct class_cache *cache = lua_touserdata(L, 1);
  if (cache->pack) shared_release(cache->pack);
  if (cache->bytes) shared_release(cache->bytes);
  cache->pack = cache->bytes = NULL;
  return 0;
}

void encode_cache_class(lua_State *L, const struct encode_agenda *agenda, struct box *pack) {
  if (agenda->size > 3 * CACHE_MOST_CLASSES) return;
  struct class_cache *cache = guard_new(
      L, sizeof *cache + (size_t)agenda->size / 3 * sizeof *cache->classes, encode_free_cache);
  int guard = lua_gettop(L), table = guard + 1;
  const unsigned char *number;
  for (int done = 0; (number = encode_push_next_class(L, agenda, &done, pack));
       lua_settop(L, guard)) {
    struct cached_class *cached = &cache->classes[cache->count++];
    memcpy(&cached->sent_as, number, sizeof cached->sent_as);
    cached->survey = class_push_record(L, table)->survey;
  }
  lua_rawgeti(L, agenda->list, 1);
  struct class_record *record = class_push_record(L, table);
  /* It is a key, since the values are weak. Index 0 leads to it, for its successor. */
  lua_getuservalue(L, -1);
  record->cache = NULL;
  if (lua_rawgeti(L, -1, 0) != LUA_TNIL) {
    lua_pushvalue(L, -1);
    lua_pushnil(L);
    lua_rawset(L, -4);
  }
  lua_pop(L, 1);
  lua_pushvalue(L, guard);
  lua_pushboolean(L, true);
  lua_rawset(L, -3);
  lua_pushvalue(L, guard);
  lua_rawseti(L, -2, 0);
  value_t bytes = value_of_bytes(KIND_STRING, box_bytes(pack), pack->size);
  if (bytes != VALUE_NO_MEMORY) {
    cache->bytes = value_box(bytes);
    cache->bytes->shared.weight = 0; /* one more message adds nothing */
    shared_retain(&(cache->pack = pack)->shared);
    record->cache = cache;
  }
  lua_settop(L, guard - 1);
}
