/* Random stores of every size, by the thousand and in levels that are undone, against a model. */
#include "support.h"

enum { BYTES = 1 << 15, MOST_DEPTH = 3 };

struct model {
  uint64_t seed;
  size_t word; /* where the last access was, since the next is often there too */
  uint8_t bytes[BYTES];
};

struct trial {
  uint8_t *memory; /* or NULL, for the transaction to allocate it */
  struct model model;
  int differences;
};

struct level {
  struct trial *trial;
  uint8_t *memory;
  int depth;
};

static void store_randomly(tram_tx *tx, const struct level *level, size_t at, size_t size) {
  struct model *model = &level->trial->model;
  union {
    uint8_t u8;
    uint16_t u16;
    uint32_t u32;
    uint64_t u64;
  } value = {.u64 = model->seed};
  void *addr = level->memory + at;
  memcpy(model->bytes + at, &value, size);
  if (size == 1) tram_store_u8(tx, addr, value.u8);
  if (size == 2) tram_store_u16(tx, addr, value.u16);
  if (size == 4) tram_store_u32(tx, addr, value.u32);
  if (size == 8) tram_store_u64(tx, addr, value.u64);
}

static void compare(tram_tx *tx, const struct level *level, size_t at, size_t size) {
  const void *addr = level->memory + at;
  const void *loaded = size == 1   ? (void *)&(uint8_t){tram_load_u8(tx, addr)}
                       : size == 2 ? (void *)&(uint16_t){tram_load_u16(tx, addr)}
                       : size == 4 ? (void *)&(uint32_t){tram_load_u32(tx, addr)}
                                   : (void *)&(uint64_t){tram_load_u64(tx, addr)};
  level->trial->differences += memcmp(loaded, level->trial->model.bytes + at, size) != 0;
}

static int run_level(tram_tx *tx, void *arg) {
  struct level *level = arg;
  struct model *model = &level->trial->model;
  uint32_t steps = 1U << random_below(&model->seed, 13 - 2 * (uint32_t)level->depth);
  uint32_t span = BYTES >> random_below(&model->seed, 8);
  for (uint32_t step = 0; step < steps; step++) {
    size_t size = (size_t)1 << random_below(&model->seed, 4);
    if (random_below(&model->seed, 2)) model->word = (size_t)random_below(&model->seed, span) / 8;
    size_t at = model->word * 8 + random_below(&model->seed, 8) / size * size;
    if (level->depth < MOST_DEPTH && random_below(&model->seed, steps) < 2) {
      uint8_t before[BYTES];
      memcpy(before, model->bytes, BYTES);
      if (tram_atomic(run_level, &(struct level){level->trial, level->memory, level->depth + 1}))
        memcpy(model->bytes, before, BYTES);
    } else if (random_below(&model->seed, 2)) {
      store_randomly(tx, level, at, size);
    } else {
      compare(tx, level, at, size);
    }
  }
  return level->depth && random_below(&model->seed, 2) ? REFUSED : 0;
}

static int run_outermost(tram_tx *tx, void *arg) {
  struct level *level = arg;
  leave_hardware();
  level->memory = level->trial->memory;
  if (!level->memory)
    level->memory = memcpy(tram_alloc(tx, BYTES), level->trial->model.bytes, BYTES);
  return run_level(tx, level);
}

static void run_trials(uint8_t *memory) {
  static struct trial trial;
  trial = (struct trial){.memory = memory, .model.seed = 1};
  void *blocks[100]; /* kept, so that each is new to Tram */
  for (size_t i = 0; i < COUNT(blocks); i++) {
    struct level level = {.trial = &trial};
    assert_ok(atomic_with_model(run_outermost, &level, &trial.model, sizeof trial.model));
    assert_int_equal(trial.differences, 0);
    assert_ok(memcmp(level.memory, trial.model.bytes, BYTES));
    blocks[i] = memory ? NULL : level.memory;
  }
  for (size_t i = 0; i < COUNT(blocks); i++) free(blocks[i]);
}

TEST(in_memory_that_was_there_before) {
  static uint64_t memory[BYTES / sizeof(uint64_t)];
  run_trials((uint8_t *)memory);
}

TEST(in_a_block_that_the_transaction_allocated) { run_trials(NULL); }

RUN_CASES("write_set", CASE(in_memory_that_was_there_before),
          CASE(in_a_block_that_the_transaction_allocated))
