/* Each contender's file defines files_update, and is linked with main.c into a program of its own.
 */
#ifndef BENCH_FILES_H
#define BENCH_FILES_H

#include <tram.h>

#include "../harness.h"

/* What a contender synchronizes on lies beside what it guards. Each uses only its own member. */
struct file {
  _Alignas(BENCH_APART) pthread_mutex_t mutex;
  tram_deferrable deferrable;
  uint64_t serial;
  _Alignas(BENCH_APART) const char *path; /* this and `fd` never change */
  int fd;                                 /* -1 unless the file is kept open */
};

/* As one atomic step, takes the file's next serial number and calls files_append with it. */
void files_update(struct file *file);

void files_append(const struct file *file, uint64_t serial);

#endif
