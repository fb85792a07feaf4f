/* The scratch memory of a walk: its bytes, the objects that it holds, and what it has seen. */
#ifndef TRAM_LUA_TRANSFER_ENCODE_SCRATCH_H
#define TRAM_LUA_TRANSFER_ENCODE_SCRATCH_H

#include "../../tx/shared.h"
#include "encode_refusal.h"

#include <stdlib.h>
#include <string.h>

/* Like realloc, for a block that starts out as `inline_block`. */
static inline void *encode_resize(void *block, const void *inline_block, size_t used, size_t size) {
  if (block != inline_block) return realloc(block, size);
  void *moved = malloc(size);
  return moved ? memcpy(moved, block, used) : NULL;
}

INLINE size_t encode_position(const struct encoder *e) { return (size_t)(e->next - e->bytes); }

static NOINLINE __attribute__((unused)) bool encode_grow(struct encoder *e, size_t more) {
  size_t used = encode_position(e), capacity = (size_t)(e->end - e->bytes);
  if (capacity > SIZE_MAX / 4 || more > SIZE_MAX / 4) return encode_fail(e, ENCODE_NO_MEMORY);
  capacity = 2 * capacity + more;
  unsigned char *bytes = encode_resize(e->bytes, e->inline_bytes, used, capacity);
  if (!bytes) return encode_fail(e, ENCODE_NO_MEMORY);
  e->bytes = bytes;
  e->next = bytes + used;
  e->end = bytes + capacity;
  return true;
}

INLINE bool encode_reserve(struct encoder *e, size_t size) {
  return likely((size_t)(e->end - e->next) >= size) || encode_grow(e, size);
}

INLINE bool encode_bytes(struct encoder *e, const void *bytes, size_t size) {
  if (!encode_reserve(e, size)) return false;
  unsigned char *at = e->next;
  e->next = at + size;
  memcpy(at, bytes, size);
  return true;
}

INLINE bool encode_byte(struct encoder *e, int value) {
  return encode_bytes(e, &(unsigned char){(unsigned char)value}, 1);
}

INLINE bool encode_tagged(struct encoder *e, enum pack_tag tag, const void *bytes, size_t size) {
  if (!encode_reserve(e, 1 + size)) return false;
  unsigned char *at = e->next;
  e->next = at + 1 + size;
  at[0] = (unsigned char)tag;
  memcpy(at + 1, bytes, size);
  return true;
}

/* Takes over the caller's reference, even if it fails. */
INLINE bool encode_hold(struct encoder *e, struct shared *shared) {
  if (e->held_count == e->held_capacity) {
    size_t used = e->held_count * sizeof(struct shared *);
    struct shared **held = encode_resize(e->held, e->inline_held, used, 2 * used);
    if (!held) {
      shared_release(shared);
      return encode_fail(e, ENCODE_NO_MEMORY);
    }
    e->held = held;
    e->held_capacity *= 2;
  }
  e->held[e->held_count++] = shared;
  return true;
}

INLINE bool encode_held(struct encoder *e, struct shared *shared) {
  return encode_hold(e, shared) && encode_byte(e, PACK_HELD);
}

/* ---- What has been written already ---- */

static inline struct encode_seen *encode_probe(struct encode_seen *slots, size_t capacity,
                                               const void *address) {
  size_t at = (size_t)((uint64_t)(uintptr_t)address * UINT64_C(0x9e3779b97f4a7c15) >> 32);
  for (;; at++) {
    struct encode_seen *slot = &slots[at & (capacity - 1)];
    if (slot->address == address || !slot->address) return slot;
  }
}

INLINE const struct encode_seen *encode_recall(struct encoder *e, const void *address) {
  if (e->seen != e->inline_seen) {
    const struct encode_seen *slot = encode_probe(e->seen, e->seen_capacity, address);
    return slot->address ? slot : NULL;
  }
  for (size_t i = 0; i < e->seen_count; i++)
    if (e->seen[i].address == address) return &e->seen[i];
  return NULL;
}

static NOINLINE __attribute__((unused)) bool encode_grow_seen(struct encoder *e) {
  bool was_inline = e->seen == e->inline_seen;
  size_t capacity = e->seen_capacity * (was_inline ? 8 : 2);
  struct encode_seen *slots = calloc(capacity, sizeof *slots);
  if (!slots) return encode_fail(e, ENCODE_NO_MEMORY);
  for (size_t i = 0; i < e->seen_capacity; i++)
    if (e->seen[i].address) *encode_probe(slots, capacity, e->seen[i].address) = e->seen[i];
  if (!was_inline) free(e->seen);
  e->seen = slots;
  e->seen_capacity = capacity;
  return true;
}

/* Notes an address that encode_recall did not know. */
INLINE bool encode_note(struct encoder *e, const void *address, size_t position, int upvalue) {
  struct encode_seen seen = {address, position, (unsigned char)upvalue};
  if (e->seen_count < ENCODE_INLINE_SEEN) {
    e->seen[e->seen_count++] = seen;
    return true;
  }
  if (2 * ++e->seen_count > e->seen_capacity && !encode_grow_seen(e)) return false;
  *encode_probe(e->seen, e->seen_capacity, address) = seen;
  return true;
}

/* Writes `tag` and the position of an earlier item. */
INLINE bool encode_reference(struct encoder *e, enum pack_tag tag, uint64_t position) {
  if (!(e->bytes[position] & PACK_REPEATED)) e->header.repeated++;
  e->bytes[position] |= PACK_REPEATED;
  return encode_tagged(e, tag, &position, sizeof position);
}

#endif
