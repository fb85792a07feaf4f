/* The registers of a history, in each form that a transaction can reach.
 *
 * A register is kept in two places, and a write goes to both. A reader looks at either, so that one
 * of the two writes is often blind. */
#ifndef TRAM_SPEC_REGISTERS_H
#define TRAM_SPEC_REGISTERS_H

#include "history.h"

#include <tram.h>

enum form {
  WORD,
  HALF,  /* shares its word with a neighbour */
  BYTES, /* not aligned */
  PLAIN_FORMS,
  KEY = PLAIN_FORMS, /* of a table */
  ITEM,              /* the only one in a queue */
  FORMS
};

enum { LINE = 64 };

/* Room for all registers side by side, or for each copy of each in a cache line of its own. */
struct plain_memory {
  _Alignas(LINE) tram_word words[(size_t)2 * REGISTERS * LINE / sizeof(tram_word)];
  uint32_t halves[(size_t)2 * REGISTERS * LINE / sizeof(uint32_t)];
  char bytes[2 * REGISTERS * LINE];
};

struct registers {
  enum form forms[REGISTERS][2];
  struct plain_memory *memory;
  bool are_apart;
  tram_table *table;
  tram_queue *queues[2][REGISTERS];
};

/* Of one in plain memory. */
static inline void *register_address(const struct registers *all, int reg, int copy) {
  size_t place = (size_t)copy * REGISTERS + (size_t)reg;
  switch (all->forms[reg][copy]) {
  case WORD:
    return &all->memory->words[all->are_apart ? place * LINE / sizeof(tram_word) : place];
  case HALF:
    return &all->memory->halves[all->are_apart ? place * LINE / sizeof(uint32_t) : place];
  default:
    return &all->memory->bytes[all->are_apart ? place * LINE + place : place * 5];
  }
}

/* Copies them to memory that no transaction has touched for thousands of rounds. */
static inline void registers_move(struct registers *all) {
  static struct plain_memory places[4096];
  static size_t moves;
  struct plain_memory *place = &places[moves++ % (sizeof places / sizeof *places)];
  *place = *all->memory;
  all->memory = place;
}

static inline tram_key register_key(int reg, int copy) {
  return (tram_key){.number = reg * 2 + copy};
}

/* 0, which is never written, if an object refuses. */
static inline uint32_t register_load(tram_tx *tx, struct registers *all, int reg, int copy) {
  tram_word word = 0;
  uint32_t value = 0;
  switch (all->forms[reg][copy]) {
  case WORD:
    return (uint32_t)tram_load(tx, register_address(all, reg, copy));
  case HALF:
    return tram_load_u32(tx, register_address(all, reg, copy));
  case BYTES:
    tram_load_bytes(tx, &value, register_address(all, reg, copy), sizeof value);
    return value;
  case KEY:
    return tram_table_get(all->table, register_key(reg, copy), &word) ? 0 : (uint32_t)word;
  default:
    return tram_queue_peek(all->queues[copy][reg], &word, 0) ? 0 : (uint32_t)word;
  }
}

/* False if an object refuses. */
static inline bool register_store(tram_tx *tx, struct registers *all, int reg, int copy,
                                  uint32_t value) {
  switch (all->forms[reg][copy]) {
  case WORD:
    tram_store(tx, register_address(all, reg, copy), value);
    return true;
  case HALF:
    tram_store_u32(tx, register_address(all, reg, copy), value);
    return true;
  case BYTES:
    tram_store_bytes(tx, register_address(all, reg, copy), &value, sizeof value);
    return true;
  case KEY:
    return (value % 2 || !tram_table_remove(all->table, register_key(reg, copy))) &&
           !tram_table_set(all->table, register_key(reg, copy), value);
  default:
    return !tram_queue_take(all->queues[copy][reg], &(tram_word){0}, 0) &&
           !tram_queue_put(all->queues[copy][reg], value, 0);
  }
}

static inline void registers_open(struct registers *all) {
  all->table = or_abort(tram_table_new());
  for (int copy = 0; copy < 2; copy++) {
    for (int reg = 0; reg < REGISTERS; reg++) {
      all->queues[copy][reg] = or_abort(tram_queue_new(1));
      tram_queue_put(all->queues[copy][reg], 0, 0);
    }
  }
}

static inline void registers_close(struct registers *all) {
  tram_release(all->table);
  for (int copy = 0; copy < 2; copy++)
    for (int reg = 0; reg < REGISTERS; reg++) tram_release(all->queues[copy][reg]);
}

#endif
