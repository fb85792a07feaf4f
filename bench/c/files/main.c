/* Threads pick a file at random, find its length and append a record that holds it: `reopen`, which
 * opens the file for each of the two, and `kept_open`. Arguments: files, threads and seconds.
 *
 * From Zhou, Luchangco and Spear, "Extending Transactional Memory with Atomic Deferral". */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "files.h"

struct record {
  uint64_t serial, length;
};

static struct file *files;
static size_t file_count;
static _Atomic uint64_t updates;

static int open_file(const struct file *file, int flags) {
  int fd = file->fd >= 0 ? file->fd : open(file->path, flags);
  bench_check(fd >= 0, "cannot open a file");
  return fd;
}

static void close_file(const struct file *file, int fd) {
  bench_check(fd == file->fd || close(fd) == 0, "cannot close a file");
}

void files_append(const struct file *file, uint64_t serial) {
  int fd = open_file(file, O_RDONLY);
  struct record record = {serial, (uint64_t)lseek(fd, 0, SEEK_END)};
  close_file(file, fd);
  fd = open_file(file, O_WRONLY | O_APPEND);
  bench_check(write(fd, &record, sizeof record) == sizeof record, "cannot write to a file");
  close_file(file, fd);
}

static void work(size_t thread) {
  uint64_t random = bench_seed(thread), done = 0;
  for (; bench_running(); done++) files_update(&files[bench_random_below(&random, file_count)]);
  updates += done;
}

/* Had another update come between a number and its record, the record would be out of place. */
static uint64_t count_records(const struct file *file) {
  FILE *stream = fopen(file->path, "rb");
  if (!stream) bench_fail("cannot read a file back");
  uint64_t count = 0;
  for (struct record record; fread(&record, sizeof record, 1, stream) == 1; count++)
    bench_check(record.serial == count && record.length == count * sizeof record,
                "an update was not atomic");
  fclose(stream);
  return count;
}

int main(int argc, char **argv) {
  const char *workload = bench_init(argc, argv);
  bool reopen = strcmp(workload, "reopen") == 0;
  bench_check(reopen || strcmp(workload, "kept_open") == 0,
              "the workloads are reopen and kept_open");
  file_count = bench_size("files", 1);
  files = bench_alloc(file_count * sizeof *files);
  for (struct file *file = files; file < files + file_count; file++) {
    pthread_mutex_init(&file->mutex, NULL);
    file->path = bench_scratch_file();
    file->fd = -1;
    if (!reopen) file->fd = open_file(file, O_RDWR | O_APPEND);
  }
  bench_run(bench_size("threads", 1), work);

  uint64_t records = 0;
  for (size_t i = 0; i < file_count; i++) records += count_records(&files[i]);
  bench_check(records == updates, "records were lost or repeated");
  bench_report(records);
  return 0;
}
