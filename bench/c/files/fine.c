/* A mutex for each file. */
#include "files.h"

void files_update(struct file *file) {
  pthread_mutex_lock(&file->mutex);
  files_append(file, file->serial++);
  pthread_mutex_unlock(&file->mutex);
}
