/* Irrevocable transactions, which do the I/O themselves. */
#include "files.h"

static int update(tram_tx *tx, void *arg) {
  struct file *file = arg;
  tram_irrevocable(tx);
  uint64_t serial = tram_load_u64(tx, &file->serial);
  tram_store_u64(tx, &file->serial, serial + 1);
  files_append(file, serial);
  return 0;
}

void files_update(struct file *file) {
  int error = tram_atomic(update, file);
  if (error) bench_fail(tram_strerror(error));
}
