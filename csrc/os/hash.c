#include "hash.h"

#include "clock.h"
#include "entropy.h"

#include <pthread.h>
#include <string.h>

static uint64_t hash_secret;

/* Where the system has no random bits, addresses and the time will have to do. */
static void hash_find_secret(void) {
  uint64_t random = entropy_word();
  hash_secret =
      hash_word(random ^ (uintptr_t)&hash_secret, (uint64_t)clock_now() ^ (uintptr_t)&random);
}

uint64_t hash_new_seed(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  static THREAD_LOCAL uint64_t made;
  pthread_once(&once, hash_find_secret);
  return hash_word(hash_secret, ++made ^ (uint64_t)(uintptr_t)&made << 16);
}

INLINE uint64_t hash_rotate(uint64_t word, int bits) { return word << bits | word >> (64 - bits); }

/* Half of a round; the other half is the same with the roles of `a` and `c` exchanged. */
INLINE void hash_half_round(uint64_t *a, uint64_t *b, uint64_t *c, uint64_t *d, int first,
                            int second) {
  *a += *b;
  *c += *d;
  *b = hash_rotate(*b, first) ^ *a;
  *d = hash_rotate(*d, second) ^ *c;
  *a = hash_rotate(*a, 32);
}

INLINE void hash_absorb(uint64_t v[4], uint64_t word) {
  v[3] ^= word;
  hash_half_round(&v[0], &v[1], &v[2], &v[3], 13, 16);
  hash_half_round(&v[2], &v[1], &v[0], &v[3], 17, 21);
  v[0] ^= word;
}

uint64_t hash_bytes(uint64_t seed, const void *bytes, size_t size) {
  uint64_t v[4] = {seed ^ 0x736f6d6570736575, hash_secret ^ 0x646f72616e646f6d,
                   seed ^ 0x6c7967656e657261, hash_secret ^ 0x7465646279746573};
  const unsigned char *at = bytes;
  uint64_t word;
  size_t left = size;
  for (; left >= sizeof word; left -= sizeof word, at += sizeof word) {
    memcpy(&word, at, sizeof word);
    hash_absorb(v, word);
  }
  for (word = (uint64_t)size << 56; left--;) word |= (uint64_t)at[left] << 8 * left;
  hash_absorb(v, word);
  v[2] ^= 0xff;
  for (int round = 0; round < 3; round++) hash_absorb(v, 0);
  return v[0] ^ v[1] ^ v[2] ^ v[3];
}
