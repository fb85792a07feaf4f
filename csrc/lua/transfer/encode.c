/* Tries the walks of encoder.h in turn. Whatever makes a Lua object (the index of names, the record
 * of a class, an error message) happens between walks, when no scratch memory is held. */
#include "encode.h"

#include "../vm/raise.h"
#include "cdata.h"
#include "encode_class.h"
#include "encode_items.h"
#include "encode_scratch.h"
#include "handle.h"
#include "names.h"

/* Moves what has been written, and the references held, into a box. */
static struct box *encode_seal(struct encoder *e) {
  size_t size = encode_position(e);
  struct box *box = box_new(KIND_PACK, size, e->held_count);
  if (!box) {
    encode_fail(e, ENCODE_NO_MEMORY);
    return NULL;
  }
  memcpy(e->bytes, &e->header, sizeof e->header);
  memcpy(box_bytes(box), e->bytes, size);
  for (size_t i = 0; i < e->held_count; i++) {
    box->held[i] = e->held[i];
    bool is_string = !e->held[i]->type->name;
    if (is_string) box->shared.weight += e->held[i]->weight;
  }
  e->held_count = 0;
  return box;
}

INLINE void encode_begin(struct encoder *e, enum encode_walk walk, int count) {
  e->walk = walk;
  e->depth = e->cached_classes = 0;
  e->classes_start = 0;
  e->header = (struct pack_header){.items = (uint32_t)count};
  e->bytes = e->inline_bytes;
  e->next = e->bytes + sizeof e->header;
  e->end = e->bytes + sizeof e->inline_bytes;
  e->held = e->inline_held;
  e->held_count = 0;
  e->held_capacity = ENCODE_INLINE_HELD;
  e->seen = e->inline_seen;
  e->seen_count = 0;
  e->seen_capacity = ENCODE_INLINE_SEEN;
}

/* Returns the pack if it was `written`. No scratch memory is left. */
INLINE struct box *encode_end(struct encoder *e, bool written) {
  struct box *box = written ? encode_seal(e) : NULL;
  for (size_t i = 0; i < e->held_count; i++) shared_release(e->held[i]);
  if (e->bytes != e->inline_bytes) free(e->bytes);
  if (e->held != e->inline_held) free(e->held);
  if (e->seen != e->inline_seen) free(e->seen);
  return box;
}

/* One walk. NULL leaves the failure described in `e`, and perhaps some values on the stack. */
INLINE struct box *encode_walk(struct encoder *e, enum encode_walk walk, int first, int count) {
  encode_begin(e, walk, count);
  return encode_end(e, encode_items(e, first));
}

/* Pushes the globals, which also makes the place of the index of names the next one. */
static void encode_find_globals(struct encoder *e) {
  lua_pushglobaltable(e->L);
  e->globals = lua_topointer(e->L, -1);
  e->names = lua_gettop(e->L) + 1;
}

/* ---- The walks that may raise ---- */

/* What their caller has to free if they do. */
struct encode_job {
  struct encoder *e;
  struct box *pack, *of_class;
  bool is_walking;
};

static struct box *encode_walk_with_agenda(struct encode_job *job, enum encode_walk walk, int first,
                                           int count) {
  struct encoder *e = job->e;
  lua_State *L = e->L;
  int data = e->names + 1;
  for (;;) {
    lua_settop(L, data - 1);
    lua_newtable(L);
    lua_newtable(L);
    e->data = (struct encode_agenda){.list = data};
    e->classes = (struct encode_agenda){.list = data + 1};
    e->has_loose_function = e->must_repeat = false;
    e->last_metatable = NULL;
    memset(&e->tail, 0, sizeof e->tail); /* padding too: equal values make equal packs */
    job->is_walking = true;
    struct box *box = encode_walk(e, walk, first, count);
    job->is_walking = false;
    lua_settop(L, data + 1);
    if (!box || !e->must_repeat) return box;
    shared_release(box);
  }
}

static struct box *encode_walk_any(struct encode_job *job, enum encode_walk *walk, int first,
                                   int count) {
  struct box *box = encode_walk_with_agenda(job, *walk, first, count);
  if (box || job->e->failure != ENCODE_TOO_DEEP || *walk == WALK_BROAD) return box;
  return encode_walk_with_agenda(job, *walk = WALK_BROAD, first, count);
}

/* For a message of objects whose classes have been sent before: makes later ones WALK_OBJECTS'. */
static void encode_cache_classes(struct encode_job *job, int count) {
  enum { MOST_CLASSES = 16 };
  struct encoder *e = job->e;
  lua_State *L = e->L;
  /* In a state that is closing, a cache would never be finalized. */
  if (count > MOST_CLASSES || compat_in_finalizer(L)) return;
  lua_pushvalue(L, e->classes.list);
  lua_replace(L, e->names - 1);
  for (int i = 0; i < count; i++) {
    enum encode_walk walk = WALK_ANY;
    lua_rawgeti(L, e->names - 1, 3 * i + 1);
    lua_replace(L, 1);
    if (encode_has_cache(L, 1)) continue;
    if (!(job->of_class = encode_walk_any(job, &walk, 1, 1))) return;
    if (e->classes.size && encode_number_classes(L, &e->classes, e->names, job->of_class))
      encode_cache_class(L, &e->classes, job->of_class);
    shared_release(job->of_class);
    job->of_class = NULL;
  }
}

/* Its arguments are the job, and the items. Even a refusal gets this far, since the culprit may be
 * inside a module. */
static int encode_anything(lua_State *L) {
  struct encode_job *job = lua_touserdata(L, 1);
  struct encoder *e = job->e;
  int count = lua_gettop(L) - 1;
  enum encode_walk walk = e->failure == ENCODE_TOO_DEEP ? WALK_BROAD : WALK_ANY;
  luaL_checkstack(L, 2 * LUA_MINSTACK, "to send a value");
  class_prepare(L);
  encode_find_globals(e);
  if (e->walk == WALK_PLAIN && walk == WALK_BROAD) {
    e->ignores_names = true;
    job->pack = encode_walk_with_agenda(job, walk, 2, count);
    e->ignores_names = false;
  }
  for (bool rebuild = false; !job->pack; rebuild = true) {
    lua_settop(L, e->names - 1);
    e->names_are_new = names_push_index(L, rebuild);
    job->pack = encode_walk_any(job, &walk, 2, count);
    if (job->pack || e->failure == ENCODE_NO_MEMORY) break;
    if (COMPAT_LUAJIT && e->failure == ENCODE_CDATA && cdata_prepare(L)) continue;
    /* A module may have gained or moved a field since it was indexed. */
    bool might_have_name = e->failure == ENCODE_STALE_NAME || e->failure == ENCODE_C_FUNCTION ||
                           e->failure == ENCODE_USERDATA;
    if (might_have_name && !e->names_are_new) continue;
    enum encode_failure failure = e->failure;
    if ((e->data.size || e->classes.size) &&
        !(job->of_class = encode_walk_with_agenda(job, WALK_TRACE, 2, count)) &&
        e->failure == ENCODE_TOO_DEEP && failure != ENCODE_TOO_DEEP)
      job->pack =
          encode_walk_with_agenda(job, walk, 2, count); /* part of the path will have to do */
    break;
  }
  if (!job->pack || !e->classes.size) return 0;
  bool is_apart = !e->has_loose_function && !e->tail.shares_table && walk == WALK_ANY;
  if (encode_number_classes(L, &e->classes, e->names, job->pack) && is_apart)
    encode_cache_classes(job, e->classes_outside);
  return 0;
}

/* For a message that is not plain data. */
static NOINLINE struct box *encode_further(struct encoder *e, int first, int count) {
  lua_State *L = e->L;
  int top = lua_gettop(L);
  if (e->failure == ENCODE_NEEDS_OBJECTS && lua_checkstack(L, 2)) {
    encode_find_globals(e);
    e->names_are_new = false;
    struct box *box = names_push_last_index(L) ? encode_walk(e, WALK_OBJECTS, first, count) : NULL;
    lua_settop(L, top);
    if (box) return box;
  }
  if (e->failure == ENCODE_NO_MEMORY) return NULL;
  struct encode_job job = {.e = e};
  luaL_checkstack(L, count + 2, "to send so many values");
  lua_pushcfunction(L, encode_anything);
  lua_pushlightuserdata(L, &job);
  for (int item = 0; item < count; item++) lua_pushvalue(L, first + item);
  int status = lua_pcall(L, count + 1, 0, 0);
  if (job.is_walking) encode_end(e, false);
  if (job.of_class) shared_release(job.of_class);
  if (status == LUA_OK) return job.pack;
  if (job.pack) shared_release(job.pack);
  lua_error(L);
  return NULL;
}

void transfer_open(lua_State *L) { compat_keep_cfunction(L, encode_anything); }

value_t transfer_encode_list(lua_State *L, int first, int count, const char *noun, int number) {
  return transfer_encode_in_series(L, first, count, noun, number, NULL);
}

value_t transfer_encode_in_series(lua_State *L, int first, int count, const char *noun, int number,
                                  struct class_series *series) {
  struct encoder e;
  e.L = L;
  e.series = series;
  e.ignores_names = false;
  int top = lua_gettop(L);
  struct box *box = encode_walk(&e, WALK_PLAIN, first, count);
  if (unlikely(!box)) {
    lua_settop(L, top);
    if (!(box = encode_further(&e, first, count))) encode_raise(&e, noun, number);
  }
  return value_of_shared(&box->shared);
}

value_t transfer_encode(lua_State *L, int index, const char *noun, int number) {
  value_t value;
  int type = lua_type(L, index);
  switch (type) {
  case LUA_TNUMBER:
    value = lua_isinteger(L, index) ? value_of_integer(lua_tointeger(L, index))
                                    : value_of_float((double)lua_tonumber(L, index));
    break;
  case LUA_TSTRING: {
    size_t size;
    const char *bytes = lua_tolstring(L, index, &size);
    value = value_of_string(bytes, size);
    break;
  }
  case LUA_TBOOLEAN:
    return lua_toboolean(L, index) ? VALUE_TRUE : VALUE_FALSE;
  case LUA_TNONE:
  case LUA_TNIL:
    return VALUE_NIL;
  case LUA_TLIGHTUSERDATA:
    value = value_of_pointer(lua_touserdata(L, index));
    break;
  default: {
    const struct handle *handle = type == LUA_TUSERDATA ? handle_test(L, index) : NULL;
    if (!handle || !handle->object)
      return transfer_encode_list(L, lua_absindex(L, index), 1, noun, number);
    shared_retain(handle->object);
    return value_of_shared(handle->object);
  }
  }
  if (unlikely(value == VALUE_NO_MEMORY)) raise_status(L, TRAM_ENOMEM);
  return value;
}
