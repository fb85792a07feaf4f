/* Transactions that defer the I/O, with the file locked. */
#include "files.h"

struct request {
  struct file *file;
  uint64_t serial;
};

static int append(void *arg) {
  const struct request *request = arg;
  files_append(request->file, request->serial);
  return 0;
}

static int update(tram_tx *tx, void *arg) {
  struct request *request = arg;
  tram_deferrable *deferrable = &request->file->deferrable;
  tram_subscribe(tx, deferrable);
  request->serial = tram_load_u64(tx, &request->file->serial);
  tram_store_u64(tx, &request->file->serial, request->serial + 1);
  tram_atomic_defer(tx, append, request, &deferrable, 1);
  return 0;
}

void files_update(struct file *file) {
  int error = tram_atomic(update, &(struct request){.file = file});
  if (error) bench_fail(tram_strerror(error));
}
