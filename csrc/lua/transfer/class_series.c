#include "class_series.h"

#include "../../os/array.h"
#include "../vm/guard.h"
#include "encode_scratch.h"

enum { SERIES_MOST_CLASSES = 32, SERIES_LEAST_WORDS = 128 };

struct class_series {
  int count;
  struct series_class {
    const void *record; /* never followed */
    uint64_t survey;
    ARRAY(uintptr_t) parts; /* what its witness visits, in order */
    uint32_t overlaps;      /* a bit for each earlier class that has one of those */
  } classes[SERIES_MOST_CLASSES];
};

void class_series_clear(struct class_series *series) {
  for (int i = 0; i < series->count; i++) ARRAY_FREE(series->classes[i].parts);
  series->count = 0;
}

static int series_free(lua_State *L) {
  class_series_clear(lua_touserdata(L, 1));
  return 0;
}

struct class_series *class_series_new(lua_State *L) {
  return guard_new(L, sizeof(struct class_series), series_free);
}

static int series_compare(const void *first, const void *second) {
  uintptr_t a = *(const uintptr_t *)first, b = *(const uintptr_t *)second;
  return (a > b) - (a < b);
}

static bool series_has_part(const struct series_class *class, uintptr_t address) {
  return class->parts.count &&
         bsearch(&address, class->parts.items, class->parts.count, sizeof address, series_compare);
}

static bool series_add_part(void *context, const void *address) {
  struct series_class *class = context;
  if (!ARRAY_RESERVE(class->parts, 1)) return false;
  *ARRAY_PUSH(class->parts) = (uintptr_t)address;
  return true;
}

bool class_series_vouches(struct encoder *e, const struct class_record *record) {
  struct class_series *series = e->series;
  if (!series || record->witness.words < SERIES_LEAST_WORDS) return false;
  for (int i = 0; i < series->count; i++)
    if (series->classes[i].survey == record->survey) return true;
  if (series->count == SERIES_MOST_CLASSES) return false;
  struct series_class class = {.record = record, .survey = record->survey};
  if (!witness_holds(e->L, &record->witness, WITNESS_ALL, series_add_part, &class)) {
    ARRAY_FREE(class.parts);
    return false;
  }
  if (class.parts.count)
    qsort(class.parts.items, class.parts.count, sizeof *class.parts.items, series_compare);
  for (int i = 0; i < series->count; i++)
    for (size_t n = 0; n < class.parts.count && !(class.overlaps >> i); n++)
      class.overlaps |= (uint32_t)series_has_part(&series->classes[i], class.parts.items[n]) << i;
  series->classes[series->count++] = class;
  return true;
}

/* Classes that go in one cache may have parts in common. */
static bool series_class_is_apart(struct encoder *e, const struct series_class *class, int cache) {
  size_t slots = e->seen == e->inline_seen ? e->seen_count : e->seen_capacity;
  for (const struct encode_seen *seen = e->seen; seen < e->seen + slots; seen++)
    if (seen->address && (seen->position != ENCODE_IN_CACHE || seen->upvalue != cache) &&
        series_has_part(class, (uintptr_t)seen->address))
      return false;
  for (int i = 0; class->overlaps >> i; i++) {
    const struct encode_seen *other = encode_recall(e, e->series->classes[i].record);
    if ((class->overlaps >> i & 1) && other && other->upvalue != cache) return false;
  }
  return true;
}

bool class_series_check_apart(struct encoder *e) {
  for (int i = 0; e->series && i < e->series->count; i++) {
    const struct series_class *class = &e->series->classes[i];
    const struct encode_seen *used = encode_recall(e, class->record);
    if (used && !series_class_is_apart(e, class, used->upvalue))
      return encode_fail(e, ENCODE_NEEDS_ANY);
  }
  return true;
}
