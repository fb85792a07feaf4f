/* Cuts a stream into chunks. Whether to cut at a place depends on the 64 bytes before it and not on
 * its offset, so repeated data falls into the same chunks wherever it lies. */
#ifndef DEDUP_CHUNKER_H
#define DEDUP_CHUNKER_H

#include <stdbool.h>

#include "file.h"

/* Past CHUNK_MIN, one place in 2^CUT_BITS is a cut. */
enum { CHUNK_MIN = 2048, CUT_BITS = 13, CHUNK_MAX = 65536 };

struct chunk {
  size_t size;
  uint8_t bytes[CHUNK_MAX];
};

struct chunker {
  struct file input;
  bool at_end;
  uint64_t noise[256]; /* a fixed random number for each byte */
  size_t start, end;   /* of what is read but not yet cut off */
  uint8_t buffer[8 * CHUNK_MAX];
};

/* `chunker` must be zeroed. */
static void chunker_init(struct chunker *chunker, struct file input) {
  chunker->input = input;
  uint64_t random = 1;
  for (size_t i = 0; i < 256; i++) {
    random = random * 6364136223846793005U + 1442695040888963407U;
    chunker->noise[i] = random ^ random >> 32;
  }
}

/* With a whole chunk's worth at hand, the cuts do not depend on how the input arrives. */
static void chunker_fill(struct chunker *chunker) {
  size_t left = chunker->end - chunker->start, room = sizeof chunker->buffer - left;
  if (left >= CHUNK_MAX || chunker->at_end) return;
  memmove(chunker->buffer, chunker->buffer + chunker->start, left);
  size_t count = read_fully(chunker->input, IN_SEQUENCE, chunker->buffer + left, room);
  chunker->at_end = count < room;
  chunker->start = 0;
  chunker->end = left + count;
}

/* The chunk is empty at the end of the input. */
static void chunker_next(struct chunker *chunker, struct chunk *chunk) {
  chunker_fill(chunker);
  const uint8_t *bytes = chunker->buffer + chunker->start;
  size_t left = chunker->end - chunker->start, size = left < CHUNK_MAX ? left : CHUNK_MAX;
  uint64_t rolling = 0; /* each byte's share is shifted out after 64 more */
  for (size_t i = CHUNK_MIN - 64; i < size; i++) {
    rolling = (rolling << 1) + chunker->noise[bytes[i]];
    if (rolling >> (64 - CUT_BITS) == 0 && i >= CHUNK_MIN) size = i + 1;
  }
  memcpy(chunk->bytes, bytes, size);
  chunk->size = size;
  chunker->start += size;
}

#endif
