/* Turns an archive back into its input. It checks each chunk before writing it, and reads repeated
 * ones from the archive again, so it needs memory for only one. */
#ifndef DEDUP_RESTORE_H
#define DEDUP_RESTORE_H

#include "archive.h"

static void check_signature(struct file archive) {
  uint8_t bytes[sizeof SIGNATURE];
  size_t version_at = sizeof SIGNATURE - 1;
  if (read_fully(archive, 0, bytes, version_at) < version_at ||
      memcmp(bytes, SIGNATURE, version_at) != 0)
    fail(archive.name, "not a dedup archive");
  read_archive(archive, version_at, bytes, 1);
  if (bytes[0] != SIGNATURE[version_at])
    fail(archive.name, "the archive is from another version of dedup");
}

static void restore_file(struct file archive, struct file output) {
  check_signature(archive);
  struct unpacker *unpacker = allocate(sizeof *unpacker);
  struct record record, end = {.kind = END};
  uint64_t offset = sizeof SIGNATURE;
  while ((record = read_record(archive, offset)).kind != END) {
    bool stored = record.kind == STORED;
    require_sound(archive, stored || (record.kind == REPEAT && record.value < offset));
    const struct chunk *chunk =
        unpack(unpacker, archive, stored ? offset : record.value, record.crc);
    write_fully(output, chunk->bytes, chunk->size);
    extend_end(&end, chunk->size, record.crc);
    offset += RECORD_SIZE + (stored ? record.value : 0);
  }
  bool goes_on = read_fully(archive, offset + RECORD_SIZE, unpacker->packed, 1) > 0;
  require_sound(archive, record.value == end.value && record.crc == end.crc && !goes_on);
  free(unpacker);
}

#endif
