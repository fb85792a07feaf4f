/* The C calls that load, store, allocate and free in a body. */
#include "checkpoint.h"

#include <string.h>

INLINE bool access_is_aligned(const void *addr, unsigned size) {
  return !((uintptr_t)addr & (size - 1));
}

static NOINLINE uint64_t access_load_fully(tram_tx *tx, const void *addr, unsigned size) {
  uint64_t value = 0;
  if (!access_is_aligned(addr, size)) checkpoint_fail(tx, TRAM_EALIGN);
  if (!tx_load_value(tx, addr, size, &value)) checkpoint_jump(tx);
  return value;
}

static NOINLINE void access_store_fully(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  if (!access_is_aligned(addr, size)) checkpoint_fail(tx, TRAM_EALIGN);
  if (!tx_store(tx, addr, size, value)) checkpoint_jump(tx);
}

/* What comes between the common case and the whole, for the common size. */

static NOINLINE uint64_t access_load_beside_writes(tram_tx *tx, const void *addr) {
  uint64_t value;
  return likely(tx_try_load_beside_writes(tx, addr, GRANULE, &value))
             ? value
             : access_load_fully(tx, addr, GRANULE);
}

static NOINLINE void access_store_in_place(tram_tx *tx, void *addr, uint64_t value) {
  if (unlikely(!tx_store_is_eager(tx, addr))) {
    access_store_fully(tx, addr, GRANULE, value);
    return;
  }
  while (unlikely(!eager_store_granule(&tx->attempt, addr, value)))
    if (!bias_excuses_conflict(tx)) checkpoint_jump(tx);
  privatization_note_store(tx, addr);
}

static NOINLINE void access_store_beside_writes(tram_tx *tx, char *granule, uint64_t value,
                                                uint64_t mask) {
  if (!write_log_put(&tx->attempt.writes, orec_of(granule), granule, value, mask))
    checkpoint_fail(tx, TRAM_ENOMEM);
}

/* These are shaped so that the common case needs no stack frame. */

INLINE uint64_t access_load(tram_tx *tx, const void *addr, unsigned size) {
  uint64_t value;
  if (unlikely(!access_is_aligned(addr, size))) return access_load_fully(tx, addr, size);
  if (unlikely(tx_may_have_written(tx, addr))) {
    if (size == GRANULE) return access_load_beside_writes(tx, addr);
    if (!write_log_newest_spares(&tx->attempt.writes, granule_of(addr), granule_mask(addr, size)))
      return access_load_fully(tx, addr, size);
  }
  return likely(tx_try_load_unwritten(tx, addr, size, &value)) ? value
                                                               : access_load_fully(tx, addr, size);
}

INLINE void access_store(tram_tx *tx, void *addr, unsigned size, uint64_t value) {
  uint64_t placed = value << granule_shift(addr, size), mask = granule_mask(addr, size);
  if (unlikely(!access_is_aligned(addr, size) || tx->read_only))
    return access_store_fully(tx, addr, size, value);
  if (unlikely(tx->attempt.writes_in_place))
    return size == GRANULE ? access_store_in_place(tx, addr, value)
                           : access_store_fully(tx, addr, size, value);
  if (size < GRANULE &&
      write_log_try_change_newest(&tx->attempt.writes, granule_of(addr), placed, mask))
    return;
  if (unlikely(!privatization_allows(tx, addr))) return access_store_fully(tx, addr, size, value);
  if (unlikely(!tx_try_store_lazily(tx, addr, size, value)))
    access_store_beside_writes(tx, granule_of(addr), placed, mask);
}

#define DEFINE_ACCESS(suffix, type)                                                                \
  type tram_load##suffix(tram_tx *tx, const type *addr) {                                          \
    return (type)access_load(tx, addr, sizeof *addr);                                              \
  }                                                                                                \
  void tram_store##suffix(tram_tx *tx, __typeof__(type) *addr, type value) {                       \
    access_store(tx, addr, sizeof *addr, value);                                                   \
  }

DEFINE_ACCESS(, tram_word)
DEFINE_ACCESS(_u8, uint8_t)
DEFINE_ACCESS(_u16, uint16_t)
DEFINE_ACCESS(_u32, uint32_t)

void *tram_load_ptr(tram_tx *tx, const void *addr) {
  return (void *)(uintptr_t)access_load(tx, addr, sizeof(void *));
}

void tram_store_ptr(tram_tx *tx, void *addr, const void *value) {
  access_store(tx, addr, sizeof value, (uintptr_t)value);
}

/* Where the bytes of an integer of `size` bytes are, in a 64-bit one of the same value. */
static char *access_low_bytes(uint64_t *value, unsigned size) {
  return (char *)value + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? sizeof *value - size : 0);
}

void tram_load_bytes(tram_tx *tx, void *to, const void *shared, size_t size) {
  for (size_t done = 0; done < size;) {
    const char *addr = (const char *)shared + done;
    unsigned piece = memory_widest_access(addr, size - done);
    uint64_t value = access_load_fully(tx, addr, piece);
    memcpy((char *)to + done, access_low_bytes(&value, piece), piece);
    done += piece;
  }
}

void tram_store_bytes(tram_tx *tx, void *shared, const void *from, size_t size) {
  for (size_t done = 0; done < size;) {
    char *addr = (char *)shared + done;
    unsigned piece = memory_widest_access(addr, size - done);
    uint64_t value = 0;
    memcpy(access_low_bytes(&value, piece), (const char *)from + done, piece);
    access_store_fully(tx, addr, piece, value);
    done += piece;
  }
}

/* 32-bit x86 aligns a 64-bit field to only four bytes. Such a one goes by halves. */
INLINE bool access_is_split(const void *addr) {
  return __alignof__(struct { uint64_t field; }) == 4 && (uintptr_t)addr % GRANULE == 4;
}

uint64_t tram_load_u64(tram_tx *tx, const uint64_t *addr) {
  if (!access_is_split(addr)) return access_load(tx, addr, sizeof *addr);
  uint64_t value;
  tram_load_bytes(tx, &value, addr, sizeof value);
  return value;
}

void tram_store_u64(tram_tx *tx, uint64_t *addr, uint64_t value) {
  if (access_is_split(addr))
    tram_store_bytes(tx, addr, &value, sizeof value);
  else
    access_store(tx, addr, sizeof *addr, value);
}

/* Another type goes as the unsigned one of its size. */
#define DEFINE_ACCESS_AS(suffix, type, bits)                                                       \
  type tram_load##suffix(tram_tx *tx, const type *addr) {                                          \
    uint##bits##_t raw = tram_load_u##bits(tx, (const void *)addr);                                \
    type value;                                                                                    \
    memcpy(&value, &raw, sizeof value);                                                            \
    return value;                                                                                  \
  }                                                                                                \
  void tram_store##suffix(tram_tx *tx, __typeof__(type) *addr, type value) {                       \
    uint##bits##_t raw;                                                                            \
    memcpy(&raw, &value, sizeof raw);                                                              \
    tram_store_u##bits(tx, (void *)addr, raw);                                                     \
  }

DEFINE_ACCESS_AS(_i8, int8_t, 8)
DEFINE_ACCESS_AS(_i16, int16_t, 16)
DEFINE_ACCESS_AS(_i32, int32_t, 32)
DEFINE_ACCESS_AS(_i64, int64_t, 64)
DEFINE_ACCESS_AS(_float, float, 32)
DEFINE_ACCESS_AS(_double, double, 64)

void *tram_alloc(tram_tx *tx, size_t size) {
  htm_require_software(&tx->attempt);
  void *block = size <= PTRDIFF_MAX ? malloc(size ? size : 1) : NULL;
  if (!block) checkpoint_fail(tx, TRAM_ENOMEM);
  if (!tx_adopt(tx, free, block)) checkpoint_jump(tx);
  tx_note_fresh(tx, block, size);
  return block;
}

void tram_free(tram_tx *tx, void *block) {
  if (!block) return;
  htm_require_software(&tx->attempt);
  if (tx->read_only) checkpoint_fail(tx, TRAM_EREADONLY);
  if (!tx_retire_block(tx, block)) checkpoint_jump(tx);
}
