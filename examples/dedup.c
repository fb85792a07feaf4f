/* A deduplicating compressor.
 *
 *   dedup compress INPUT ARCHIVE    an INPUT of - is the standard input
 *   dedup restore ARCHIVE OUTPUT    an OUTPUT of - is the standard output
 *
 * It never overwrites a file, and removes the one that it was making if it fails. The archive is an
 * example's, not a stable storage format: keep the originals.
 *
 * dedup/transactions.h is all the synchronization, and dedup/compress.h the work around it. */
#include <fcntl.h>
#include <zlib.h>

#include "dedup/restore.h"
#include "dedup/transactions.h"

enum { WORKERS_PER_CORE = 2 }; /* so that a core has work while one waits for its turn to write */

static struct file open_file(const char *path, int flags) {
  struct file file = {open(path, flags, 0666), path};
  if (file.fd < 0) fail(path, strerror(errno));
  return file;
}

static struct file create_file(const char *path) {
  struct file file = open_file(path, O_RDWR | O_CREAT | O_EXCL);
  unfinished_path = path;
  return file;
}

/* Some file systems report a full disk only now. */
static void finish_file(struct file file) {
  if ((unfinished_path && fsync(file.fd) != 0) || close(file.fd) != 0)
    fail(file.name, strerror(errno));
}

int main(int argc, char **argv) {
  const char *command = argc == 4 ? argv[1] : "";
  if (strcmp(command, "compress") == 0 && strcmp(argv[3], "-") != 0) {
    struct file input = {STDIN_FILENO, "standard input"};
    if (strcmp(argv[2], "-") != 0) input = open_file(argv[2], O_RDONLY);
    struct file archive = create_file(argv[3]);
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    compress_file(input, archive, WORKERS_PER_CORE * (size_t)(cores > 1 ? cores : 1));
    finish_file(archive);
  } else if (strcmp(command, "restore") == 0 && strcmp(argv[2], "-") != 0) {
    struct file archive = open_file(argv[2], O_RDONLY);
    struct file output = {STDOUT_FILENO, "standard output"};
    if (strcmp(argv[3], "-") != 0) output = create_file(argv[3]);
    restore_file(archive, output);
    finish_file(output);
  } else {
    fputs("usage: dedup compress INPUT|- ARCHIVE\n       dedup restore ARCHIVE OUTPUT|-\n", stderr);
    return 2;
  }
  return 0;
}
