/* The compressor, all but its synchronization. Each worker goes round these steps:
 *
 *   cut off a chunk  ->  hash it, look it up, compress it if it is new  ->  append its record
 *   (one at a time)      (all at once)                                      (in the input's order)
 *
 * The hash only finds candidates: a chunk is a repeat if its bytes equal those in the archive. So a
 * collision costs time and never data. The archive does not depend on the number of workers. Memory
 * is fixed, but for an index entry for each distinct chunk.
 *
 * The file that includes this one first defines two types, `guard` and `turnstile`, and
 * afterwards the functions under "Synchronization". */
#ifndef DEDUP_COMPRESS_H
#define DEDUP_COMPRESS_H

#include <pthread.h>

#include "archive.h"

enum { BUCKETS = 1 << 16 };

/* A STORED record that is in the archive. It never changes. */
struct entry {
  struct entry *older;
  uint64_t offset;
  uint32_t crc;
};

struct pipeline {
  struct {
    guard guard;
    uint64_t chunks;
    struct chunker chunker;
  } input;
  struct {
    turnstile turnstile;
    uint64_t size;
    struct record end;
  } output;
  struct bucket {
    guard guard;
    struct entry *newest;
  } index[BUCKETS];
  struct file archive;
};

struct worker {
  pthread_t thread;
  struct pipeline *pipeline;
  z_stream deflater;
  struct unpacker unpacker;

  /* The chunk that it is working on. */
  uint64_t serial;
  struct chunk chunk;
  struct bucket *bucket;
  const struct entry *searched; /* this entry and the older ones have been compared with it */
  struct record record;
  uint8_t encoded[RECORD_SIZE + PACKED_MAX];
};

/* ---- Synchronization ---- */

/* Prepares the guards and the turnstile, which start zeroed. */
static void init_guards(struct pipeline *pipeline);

/* Calls cut_chunk(worker) under the input's guard. */
static void cut_exclusively(struct worker *worker);

/* Reads bucket->newest under its guard. */
static const struct entry *newest_entry(struct bucket *bucket);

/* Calls append_record(worker) under its bucket's guard, once the calls for all lower serial numbers
 * have returned. */
static void append_in_order(struct worker *worker);

/* ---- The steps ---- */

static int cut_chunk(void *arg) {
  struct worker *worker = arg;
  worker->serial = worker->pipeline->input.chunks++;
  chunker_next(&worker->pipeline->input.chunker, &worker->chunk);
  return 0;
}

/* Whether the chunk is in the archive. If so, its record becomes a REPEAT. */
static bool find_repeat(struct worker *worker, const struct entry *newest) {
  const struct chunk *chunk = &worker->chunk;
  for (const struct entry *entry = newest; entry != worker->searched; entry = entry->older) {
    if (entry->crc != worker->record.crc) continue;
    const struct chunk *stored =
        unpack(&worker->unpacker, worker->pipeline->archive, entry->offset, entry->crc);
    if (stored->size != chunk->size || memcmp(stored->bytes, chunk->bytes, chunk->size) != 0)
      continue;
    worker->record = (struct record){REPEAT, entry->offset, entry->crc};
    return true;
  }
  worker->searched = newest;
  return false;
}

static void pack_chunk(struct worker *worker) {
  z_stream *deflater = &worker->deflater;
  deflateReset(deflater);
  deflater->next_in = worker->chunk.bytes;
  deflater->avail_in = (uInt)worker->chunk.size;
  deflater->next_out = worker->encoded + RECORD_SIZE;
  deflater->avail_out = PACKED_MAX;
  if (deflate(deflater, Z_FINISH) != Z_STREAM_END) fail("zlib", "cannot compress a chunk");
  worker->record.value = deflater->total_out;
}

static int append_record(void *arg) {
  struct worker *worker = arg;
  struct pipeline *pipeline = worker->pipeline;
  struct bucket *bucket = worker->bucket;
  size_t size = RECORD_SIZE;
  /* Another worker may have stored the same chunk while this one was compressing it. */
  if (worker->record.kind == STORED && !find_repeat(worker, bucket->newest)) {
    struct entry *entry = allocate(sizeof *entry);
    *entry = (struct entry){bucket->newest, pipeline->output.size, worker->record.crc};
    bucket->newest = entry;
    size += worker->record.value;
  }
  encode_record(worker->encoded, worker->record);
  write_fully(pipeline->archive, worker->encoded, size);
  pipeline->output.size += size;
  extend_end(&pipeline->output.end, worker->chunk.size, worker->record.crc);
  return 0;
}

static void *run_worker(void *arg) {
  struct worker *worker = arg;
  int status = deflateInit(&worker->deflater, Z_DEFAULT_COMPRESSION);
  if (status != Z_OK) fail("zlib", zError(status));
  for (cut_exclusively(worker); worker->chunk.size > 0; cut_exclusively(worker)) {
    worker->record = (struct record){.kind = STORED, .crc = chunk_crc(&worker->chunk)};
    worker->bucket = &worker->pipeline->index[worker->record.crc % BUCKETS];
    worker->searched = NULL;
    if (!find_repeat(worker, newest_entry(worker->bucket))) pack_chunk(worker);
    append_in_order(worker);
  }
  deflateEnd(&worker->deflater);
  return NULL;
}

static void free_pipeline(struct pipeline *pipeline) {
  for (size_t i = 0; i < BUCKETS; i++) {
    for (struct entry *entry = pipeline->index[i].newest, *older; entry; entry = older) {
      older = entry->older;
      free(entry);
    }
  }
  free(pipeline);
}

/* `archive` must be an empty file, open for both reading and writing. */
static void compress_file(struct file input, struct file archive, size_t threads) {
  struct pipeline *pipeline = allocate(sizeof *pipeline);
  init_guards(pipeline);
  chunker_init(&pipeline->input.chunker, input);
  pipeline->archive = archive;
  pipeline->output.end.kind = END;
  pipeline->output.size = sizeof SIGNATURE;
  write_fully(archive, SIGNATURE, sizeof SIGNATURE);

  struct worker *workers = allocate(threads * sizeof *workers);
  for (size_t i = 0; i < threads; i++) {
    workers[i].pipeline = pipeline;
    int error = pthread_create(&workers[i].thread, NULL, run_worker, &workers[i]);
    if (error) fail("cannot start a thread", strerror(error));
  }
  for (size_t i = 0; i < threads; i++) pthread_join(workers[i].thread, NULL);
  free(workers);

  uint8_t end[RECORD_SIZE];
  encode_record(end, pipeline->output.end);
  write_fully(archive, end, sizeof end);
  free_pipeline(pipeline);
}

#endif
