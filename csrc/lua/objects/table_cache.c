#include "table_cache.h"

struct table_cache *table_cache_of(struct state *state) {
  if (unlikely(!state->table_cache)) state->table_cache = calloc(1, sizeof *state->table_cache);
  return state->table_cache;
}

void table_cache_close(struct state *state) {
  struct table_cache *cache = state->table_cache;
  for (size_t i = 0; cache && i < TABLE_CACHE_SIZE; i++) {
    if (cache->shapes[i]) shared_release(cache->shapes[i]);
    value_release(cache->strings[i].box);
  }
  free(cache);
  state->table_cache = NULL;
}

value_t table_cache_string(struct table_cache *cache, const char *bytes, size_t size) {
  struct key key;
  key_set_string(&key, bytes, size);
  if (!key.bytes) return key.word;
  if (size > TABLE_CACHE_LONGEST) return key_to_value(&key);
  struct cached_string *string = &cache->strings[hash_word(0, (uintptr_t)bytes) % TABLE_CACHE_SIZE];
  if (!key_is(&key, string->box)) {
    value_t box = key_to_value(&key);
    if (string->missed != bytes || box == VALUE_NO_MEMORY) {
      string->missed = bytes;
      return box;
    }
    value_release(string->box);
    string->box = box;
  }
  string->missed = NULL;
  value_retain(string->box);
  return string->box;
}

bool table_cache_admits(const struct field *fields, size_t count, size_t list_size) {
  if (count - list_size > SHAPE_SMALL) return false;
  for (size_t i = list_size; i < count; i++) {
    value_t key = fields[i].key;
    if (value_is_counted(key) && (!value_is_box(key) || value_box(key)->size > TABLE_CACHE_LONGEST))
      return false;
  }
  return true;
}

static bool table_cache_fits(const struct shape *shape, const struct field *fields, size_t count,
                             size_t list_size) {
  if (!shape || shape->list_size != list_size || shape_size(shape) != count) return false;
  const struct field *keyed = fields + list_size;
  for (size_t i = 0; i < shape->key_count; i++)
    if (shape->keys[i] != keyed[i].key && !value_same(shape->keys[i], keyed[i].key)) return false;
  return true;
}

struct shape *table_cache_shape(struct table_cache *cache, const struct field *fields, size_t count,
                                size_t list_size) {
  uint64_t hash = list_size;
  for (size_t i = list_size; i < count; i++) {
    struct key key;
    key_set_value(&key, fields[i].key);
    hash = key_hash_quickly(&key, hash);
  }
  struct shape **pair = &cache->shapes[2 * (hash % (TABLE_CACHE_SIZE / 2))], *shape;
  if (table_cache_fits(pair[0], fields, count, list_size)) {
    shape = pair[0];
  } else if (table_cache_fits(pair[1], fields, count, list_size)) {
    shape = pair[1];
  } else {
    if (!(shape = shape_new(fields, count, list_size))) return NULL;
    if (pair[1]) shared_release(pair[1]);
    pair[1] = pair[0];
    pair[0] = shape;
  }
  shared_retain(&shape->shared);
  return shape;
}
