/* The compressor's synchronization: three short transactions. Reading and writing are deferred, so
 * each holds up only the workers that need the same thing, and none has to be irrevocable. */
#ifndef DEDUP_TRANSACTIONS_H
#define DEDUP_TRANSACTIONS_H

#include <tram.h>

typedef tram_deferrable guard;

typedef struct {
  tram_deferrable deferrable;
  uint64_t turn; /* the serial number of the next chunk to append */
} turnstile;

#include "compress.h"

static void init_guards(struct pipeline *pipeline) { (void)pipeline; /* all zero is unlocked */ }

static void atomically(tram_body *body, void *arg) {
  int error = tram_atomic(body, arg);
  if (error) fail("a transaction failed", tram_strerror(error));
}

static int cut_body(tram_tx *tx, void *arg) {
  struct worker *worker = arg;
  tram_deferrable *input = &worker->pipeline->input.guard;
  tram_atomic_defer(tx, cut_chunk, worker, &input, 1);
  return 0;
}

static void cut_exclusively(struct worker *worker) { atomically(cut_body, worker); }

struct lookup {
  struct bucket *bucket;
  const struct entry *newest;
};

/* Having subscribed, it cannot find an entry whose record is still being written. */
static int lookup_body(tram_tx *tx, void *arg) {
  struct lookup *lookup = arg;
  tram_subscribe(tx, &lookup->bucket->guard);
  lookup->newest = tram_load_ptr(tx, &lookup->bucket->newest);
  return 0;
}

static const struct entry *newest_entry(struct bucket *bucket) {
  struct lookup lookup = {.bucket = bucket};
  atomically(lookup_body, &lookup);
  return lookup.newest;
}

static int has_turn(tram_tx *tx, const void *arg) {
  const struct worker *worker = arg;
  turnstile *output = &worker->pipeline->output.turnstile;
  tram_subscribe(tx, &output->deferrable);
  return tram_load_u64(tx, &output->turn) == worker->serial;
}

/* The turn passes at the commit, but the next worker sees that only once the record is written.
 * With a predicate, it is the only one to be woken. */
static int append_body(tram_tx *tx, void *arg) {
  struct worker *worker = arg;
  turnstile *output = &worker->pipeline->output.turnstile;
  tram_wait_pred(tx, has_turn, worker, 0);
  tram_store_u64(tx, &output->turn, worker->serial + 1);
  tram_deferrable *locked[] = {&output->deferrable, &worker->bucket->guard};
  tram_atomic_defer(tx, append_record, worker, locked, 2);
  return 0;
}

static void append_in_order(struct worker *worker) { atomically(append_body, worker); }

#endif
