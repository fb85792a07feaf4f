/* Typed, mixed-size and bytewise loads and stores. */
#include "support.h"

struct record {
  uint8_t u8;
  uint16_t u16;
  uint32_t u32;
  uint64_t u64;
  double number;
  const char *pointer;
};

struct records {
  struct record from, to;
};

static int copy_fields(tram_tx *tx, void *arg) {
  struct record *from = &((struct records *)arg)->from, *to = &((struct records *)arg)->to;
  tram_store_u8(tx, &to->u8, tram_load_u8(tx, &from->u8));
  tram_store_u16(tx, &to->u16, tram_load_u16(tx, &from->u16));
  tram_store_u32(tx, &to->u32, tram_load_u32(tx, &from->u32));
  tram_store_u64(tx, &to->u64, tram_load_u64(tx, &from->u64));
  tram_store_double(tx, &to->number, tram_load_double(tx, &from->number));
  tram_store_ptr(tx, &to->pointer, tram_load_ptr(tx, &from->pointer));
  return 0;
}

TEST(every_type_keeps_all_its_bits) {
  const double numbers[] = {0.1, -0.0, NAN, -HUGE_VAL, 5e-324};
  for (size_t i = 0; i < COUNT(numbers); i++) {
    struct records r = {.from = {0x81, 0x8283, 0x84858687, 0x88898A8B8C8D8E8F, numbers[i], "text"}};
    assert_ok(tram_atomic(copy_fields, &r));
    assert_int_equal(r.to.u8, 0x81);
    assert_int_equal(r.to.u16, 0x8283);
    assert_int_equal(r.to.u32, 0x84858687);
    assert_int_equal(r.to.u64, 0x88898A8B8C8D8E8F);
    assert_memory_equal(&r.to.number, &numbers[i], sizeof(double));
    assert_ptr_equal(r.to.pointer, r.from.pointer);
  }
}

/* ---- Accesses of a size chosen at run time ---- */

union scalar {
  uint8_t u8;
  uint16_t u16;
  uint32_t u32;
  uint64_t u64;
};

static union scalar load_sized(tram_tx *tx, const void *address, size_t size) {
  if (size == 1) return (union scalar){.u8 = tram_load_u8(tx, address)};
  if (size == 2) return (union scalar){.u16 = tram_load_u16(tx, address)};
  if (size == 4) return (union scalar){.u32 = tram_load_u32(tx, address)};
  return (union scalar){.u64 = tram_load_u64(tx, address)};
}

static void store_sized(tram_tx *tx, void *address, size_t size, union scalar value) {
  if (size == 1) tram_store_u8(tx, address, value.u8);
  if (size == 2) tram_store_u16(tx, address, value.u16);
  if (size == 4) tram_store_u32(tx, address, value.u32);
  if (size == 8) tram_store_u64(tx, address, value.u64);
}

enum { AREA = 48 };

struct area {
  _Alignas(8) uint8_t bytes[AREA];
  uint8_t model[AREA];
  uint64_t seed;
  int mismatches, depth;
};

static void access_a_scalar(tram_tx *tx, struct area *area, bool store) {
  size_t size = (size_t)1 << random_below(&area->seed, 4);
  size_t at = random_below(&area->seed, AREA) / size * size;
  if (store) {
    union scalar value = {.u64 = area->seed};
    store_sized(tx, area->bytes + at, size, value);
    memcpy(area->model + at, &value, size);
  } else {
    union scalar value = load_sized(tx, area->bytes + at, size);
    area->mismatches += memcmp(&value, area->model + at, size) != 0;
  }
}

static void access_a_range(tram_tx *tx, struct area *area, bool store) {
  uint32_t at = random_below(&area->seed, AREA), size = random_below(&area->seed, AREA - at + 1);
  if (store) {
    for (size_t i = 0; i < size; i++) area->model[at + i] = (uint8_t)random_below(&area->seed, 256);
    tram_store_bytes(tx, area->bytes + at, area->model + at, size);
  } else {
    uint8_t copy[AREA + 2] = {0};
    tram_load_bytes(tx, copy + 1, area->bytes + at, size);
    area->mismatches += memcmp(copy + 1, area->model + at, size) != 0 || copy[0] || copy[size + 1];
  }
}

static int access_at_random(tram_tx *tx, void *arg) {
  leave_hardware();
  struct area *area = arg;
  uint8_t saved[AREA];
  memcpy(saved, area->model, AREA);
  for (int i = 0; i < 10; i++) {
    uint32_t step = random_below(&area->seed, 16);
    if (step < 12) {
      access_a_scalar(tx, area, step % 2);
    } else if (step < 15) {
      access_a_range(tx, area, step % 2);
    } else if (area->depth < 3) {
      area->depth++;
      tram_atomic(access_at_random, area);
      area->depth--;
    }
  }
  if (random_below(&area->seed, 3)) return 0;
  memcpy(area->model, saved, AREA);
  return REFUSED;
}

TEST(mixed_sizes_with_rollback_match_plain_memory) {
  struct area area = {.seed = 1};
  for (int round = 0; round < 5000; round++) {
    atomic_with_model(access_at_random, &area, area.model, AREA);
    assert_int_equal(area.mismatches, 0);
    assert_memory_equal(area.bytes, area.model, AREA);
  }
}

/* ---- Neighbours ---- */

struct span {
  uint8_t *bytes;
  size_t at, size;
};

static int change_a_span_then_its_neighbours(tram_tx *tx, void *arg) {
  struct span *span = arg;
  load_sized(tx, span->bytes + span->at, span->size);
  store_sized(tx, span->bytes + span->at, span->size, (union scalar){.u64 = UINT64_MAX});
  for (size_t i = 0; i < 8; i++)
    if (i < span->at || i >= span->at + span->size) span->bytes[i] = 0x11;
  return 0;
}

TEST(a_commit_does_not_write_back_the_rest_of_the_word) {
  for (size_t size = 1; size < 8; size *= 2) {
    for (size_t at = 0; at < 8; at += size) {
      _Alignas(8) uint8_t bytes[8] = {0};
      uint8_t expected[8];
      memset(expected, 0x11, 8);
      memset(expected + at, 0xFF, size);
      assert_ok(tram_atomic(change_a_span_then_its_neighbours, &(struct span){bytes, at, size}));
      assert_memory_equal(bytes, expected, 8);
    }
  }
}

static int invert_bytes(tram_tx *tx, void *arg) {
  struct span *span = arg;
  uint8_t copy[AREA];
  tram_load_bytes(tx, copy, span->bytes, span->size);
  for (size_t i = 0; i < span->size; i++) copy[i] ^= 0xFF;
  tram_store_bytes(tx, span->bytes, copy, span->size);
  return 0;
}

/* AddressSanitizer objects if even a load strays past the end. */
TEST(blocks_of_odd_sizes_are_accessed_within_their_bounds) {
  for (size_t size = 1; size <= AREA; size++) {
    uint8_t *bytes = calloc(size, 1);
    assert_ok(tram_atomic(invert_bytes, &(struct span){bytes, 0, size}));
    for (size_t i = 0; i < size; i++) assert_int_equal(bytes[i], 0xFF);
    free(bytes);
  }
}

static int increment_byte(tram_tx *tx, void *byte) {
  tram_store_u8(tx, byte, (uint8_t)(tram_load_u8(tx, byte) + 1));
  return 0;
}

struct shared_word {
  _Alignas(8) uint8_t bytes[CROWD];
  atomic_int owners;
};

enum { INCREMENTS = 5001 };

/* Odd bytes belong to threads that use no transaction at all. */
static int increment_own_byte(void *arg) {
  struct shared_word *word = arg;
  int own = word->owners++;
  for (int i = 0; i < INCREMENTS; i++) {
    if (own % 2) ++*(volatile uint8_t *)&word->bytes[own];
    if (own % 2 == 0 && atomic_no_wait(increment_byte, &word->bytes[own])) return BROKEN;
    if (i % 256 == 0) sched_yield();
  }
  return 0;
}

TEST(threads_can_own_different_bytes_of_a_word) {
  struct shared_word word = {0};
  assert_int_equal(run_crowd(increment_own_byte, &word), 0);
  for (size_t i = 0; i < CROWD; i++) assert_int_equal(word.bytes[i], INCREMENTS % 256);
}

struct overlap {
  _Alignas(8) uint8_t bytes[8];
  int attempts;
};

static int rewrite_word_around_a_byte_store(tram_tx *tx, void *arg) {
  struct overlap *overlap = arg;
  union scalar whole = load_sized(tx, overlap->bytes, 8);
  if (++overlap->attempts == 1) elsewhere(increment_byte, &overlap->bytes[5]);
  store_sized(tx, overlap->bytes, 8, whole);
  return 0;
}

TEST(overlapping_accesses_of_different_sizes_conflict) {
  struct overlap overlap = {0};
  assert_ok(tram_atomic(rewrite_word_around_a_byte_store, &overlap));
  assert_int_equal(overlap.bytes[5], 1);
  assert_int_equal(overlap.attempts, runs_for(2));
}

static int await_byte(tram_tx *tx, void *byte) {
  if (!tram_load_u8(tx, byte)) tram_retry(tx);
  return 0;
}

TEST(a_sleeper_is_woken_by_a_store_of_another_size) {
  tram_word word = 0;
  uint8_t *bytes = (uint8_t *)&word;
  struct thread *on_word = start_sleeper(await_nonzero, &word);
  struct thread *on_byte = start_sleeper(await_byte, bytes + 1);
  assert_ok(tram_atomic(increment_byte, bytes + 3));
  assert_ok(finish(on_word));
  assert_ok(tram_atomic(invert_bytes, &(struct span){bytes, 0, sizeof word}));
  assert_ok(finish(on_byte));
}

/* ---- Misalignment ---- */

enum access { WORD, U16, U32, U64, DOUBLE, POINTER, ACCESSES };

struct misaligned {
  tram_word witness;
  enum access access;
  void *address;
};

static int load_misaligned(tram_tx *tx, void *arg) {
  struct misaligned *m = arg;
  add(tx, &m->witness, 1);
  if (m->access == WORD) tram_load(tx, m->address);
  if (m->access == U16) tram_load_u16(tx, m->address);
  if (m->access == U32) tram_load_u32(tx, m->address);
  if (m->access == U64) tram_load_u64(tx, m->address);
  if (m->access == DOUBLE) tram_load_double(tx, m->address);
  if (m->access == POINTER) tram_load_ptr(tx, m->address);
  return 0;
}

static int store_misaligned(tram_tx *tx, void *arg) {
  struct misaligned *m = arg;
  add(tx, &m->witness, 1);
  if (m->access == WORD) tram_store(tx, m->address, 1);
  if (m->access == U16) tram_store_u16(tx, m->address, 1);
  if (m->access == U32) tram_store_u32(tx, m->address, 1);
  if (m->access == U64) tram_store_u64(tx, m->address, 1);
  if (m->access == DOUBLE) tram_store_double(tx, m->address, 1);
  if (m->access == POINTER) tram_store_ptr(tx, m->address, m);
  return 0;
}

TEST(a_misaligned_access_fails_the_transaction) {
  const size_t alignments[ACCESSES] = {
      _Alignof(tram_word), 2, 4, _Alignof(uint64_t), _Alignof(double), _Alignof(void *)};
  for (enum access access = WORD; access < ACCESSES; access++) {
    for (size_t offset = 1; offset < alignments[access]; offset++) {
      _Alignas(8) uint8_t bytes[16] = {0}, zeros[16] = {0};
      struct misaligned m = {0, access, bytes + offset};
      assert_int_equal(tram_atomic(load_misaligned, &m), TRAM_EALIGN);
      assert_int_equal(tram_atomic(store_misaligned, &m), TRAM_EALIGN);
      assert_int_equal(m.witness, 0);
      assert_memory_equal(bytes, zeros, sizeof bytes);
    }
  }
}

struct numbers {
  int8_t i8;
  int16_t i16;
  int32_t i32;
  int64_t i64;
  float real;
};

static int double_numbers(tram_tx *tx, void *arg) {
  struct numbers *n = arg;
  tram_store_i8(tx, &n->i8, (int8_t)(tram_load_i8(tx, &n->i8) * 2));
  tram_store_i16(tx, &n->i16, (int16_t)(tram_load_i16(tx, &n->i16) * 2));
  tram_store_i32(tx, &n->i32, tram_load_i32(tx, &n->i32) * 2);
  tram_store_i64(tx, &n->i64, tram_load_i64(tx, &n->i64) * 2);
  tram_store_float(tx, &n->real, tram_load_float(tx, &n->real) * 2);
  return 0;
}

TEST(signed_and_float_accesses_keep_their_signs_and_spare_their_neighbours) {
  struct numbers n = {-32, -300, -70000, INT64_MIN / 8, -0.375F};
  struct call twice[] = {{double_numbers, &n}, {double_numbers, &n}};
  assert_ok(tram_atomic(both_calls, twice));
  assert_int_equal(tram_atomic(call_and_refuse, twice), REFUSED);
  assert_true(n.i8 == -128 && n.i16 == -1200 && n.i32 == -280000 && n.i64 == INT64_MIN / 2);
  assert_true(n.real == -1.5F);
}

RUN_CASES("access", CASE(signed_and_float_accesses_keep_their_signs_and_spare_their_neighbours),
          CASE(every_type_keeps_all_its_bits), CASE(mixed_sizes_with_rollback_match_plain_memory),
          CASE(a_commit_does_not_write_back_the_rest_of_the_word),
          CASE(blocks_of_odd_sizes_are_accessed_within_their_bounds),
          CASE(threads_can_own_different_bytes_of_a_word),
          CASE(overlapping_accesses_of_different_sizes_conflict),
          CASE(a_sleeper_is_woken_by_a_store_of_another_size),
          CASE(a_misaligned_access_fails_the_transaction))
