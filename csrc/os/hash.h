/* Seeded hashes, so that nobody outside the process can choose keys that collide. */
#ifndef TRAM_OS_HASH_H
#define TRAM_OS_HASH_H

#include "base.h"

/* A different seed at each call, and in each run. */
INTERNAL uint64_t hash_new_seed(void);

INLINE uint64_t hash_word(uint64_t seed, uint64_t word) {
  word = (word ^ seed) * 0x9fb21c651e98df25;
  word = (word ^ word >> 32 ^ seed << 17) * 0xd6e8feb86659fd93;
  return word ^ word >> 32;
}

/* SipHash-1-3, from Aumasson and Bernstein, "SipHash: a fast short-input PRF". */
INTERNAL uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t size);

#endif
