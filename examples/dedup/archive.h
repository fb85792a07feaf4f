/* The archive. This is an example's format, NOT a stable storage format: any release may change it.
 *
 * It is the magic "TRAMDUP", a version byte, a record for each chunk of the input, and a last
 * record. Each is a kind (1 byte), a value (8) and a CRC-32 (4); numbers are little-endian.
 *
 *   kind     value                                        CRC-32 of
 *   STORED   the size of the zlib stream that follows     the chunk
 *   REPEAT   the offset of an earlier STORED record       the chunk
 *   END      the size of the input                        the input */
#ifndef DEDUP_ARCHIVE_H
#define DEDUP_ARCHIVE_H

#include <zlib.h>

#include "chunker.h"

static const uint8_t SIGNATURE[] = {'T', 'R', 'A', 'M', 'D', 'U', 'P', 1};

enum { STORED = 'S', REPEAT = 'R', END = 'E' };
enum { RECORD_SIZE = 13, PACKED_MAX = CHUNK_MAX + CHUNK_MAX / 8 };

struct record {
  uint8_t kind;
  uint64_t value;
  uint32_t crc;
};

static uint32_t chunk_crc(const struct chunk *chunk) {
  return (uint32_t)crc32(0, chunk->bytes, (uInt)chunk->size);
}

/* Accounts for one more chunk in an END record. */
static void extend_end(struct record *end, size_t size, uint32_t crc) {
  end->value += size;
  end->crc = (uint32_t)crc32_combine(end->crc, crc, (z_off_t)size);
}

static void encode_record(uint8_t *bytes, struct record record) {
  bytes[0] = record.kind;
  for (int i = 0; i < 8; i++) bytes[1 + i] = (uint8_t)(record.value >> 8 * i);
  for (int i = 0; i < 4; i++) bytes[9 + i] = (uint8_t)(record.crc >> 8 * i);
}

static void require_sound(struct file archive, bool sound) {
  if (!sound) fail(archive.name, "the archive is corrupt");
}

static void read_archive(struct file archive, uint64_t offset, uint8_t *bytes, size_t size) {
  if (read_fully(archive, offset, bytes, size) < size)
    fail(archive.name, "the archive is truncated");
}

static struct record read_record(struct file archive, uint64_t offset) {
  uint8_t bytes[RECORD_SIZE];
  read_archive(archive, offset, bytes, sizeof bytes);
  struct record record = {.kind = bytes[0]};
  for (int i = 0; i < 8; i++) record.value |= (uint64_t)bytes[1 + i] << 8 * i;
  for (int i = 0; i < 4; i++) record.crc |= (uint32_t)bytes[9 + i] << 8 * i;
  return record;
}

struct unpacker {
  struct chunk chunk;
  uint8_t packed[PACKED_MAX];
};

/* The chunk of the STORED record at `offset`, which must have that CRC. */
static const struct chunk *unpack(struct unpacker *unpacker, struct file archive, uint64_t offset,
                                  uint32_t crc) {
  struct record record = read_record(archive, offset);
  require_sound(archive, record.kind == STORED && record.value <= PACKED_MAX);
  read_archive(archive, offset + RECORD_SIZE, unpacker->packed, record.value);
  uLong size = CHUNK_MAX, used = record.value;
  int status = uncompress2(unpacker->chunk.bytes, &size, unpacker->packed, &used);
  if (status == Z_MEM_ERROR) fail("zlib", zError(status));
  require_sound(archive, status == Z_OK && used == record.value);
  unpacker->chunk.size = size;
  require_sound(archive, chunk_crc(&unpacker->chunk) == crc);
  return &unpacker->chunk;
}

#endif
