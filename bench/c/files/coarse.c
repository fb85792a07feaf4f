/* One mutex for all the files. */
#include "files.h"

static _Alignas(BENCH_APART) pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

void files_update(struct file *file) {
  pthread_mutex_lock(&mutex);
  files_append(file, file->serial++);
  pthread_mutex_unlock(&mutex);
}
