/* Reading, writing and allocation that either succeed or end the program with the cause. */
#ifndef DEDUP_FILE_H
#define DEDUP_FILE_H

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct file {
  int fd;
  const char *name;
};

/* The file to remove on failure, if any. */
static const char *unfinished_path;

static _Noreturn void fail(const char *subject, const char *problem) {
  flockfile(stderr); /* for good, so that of threads that fail together only one reports */
  fprintf(stderr, "dedup: %s: %s\n", subject, problem);
  if (unfinished_path) unlink(unfinished_path);
  _Exit(EXIT_FAILURE);
}

static void *allocate(size_t size) {
  void *block = calloc(1, size);
  if (!block) fail("cannot go on", strerror(ENOMEM));
  return block;
}

#define IN_SEQUENCE UINT64_MAX

/* Reads at an offset, or IN_SEQUENCE. Returns less than `size` only at the end of the file. */
static size_t read_fully(struct file file, uint64_t offset, uint8_t *bytes, size_t size) {
  size_t done = 0;
  while (done < size) {
    ssize_t count = offset == IN_SEQUENCE
                        ? read(file.fd, bytes + done, size - done)
                        : pread(file.fd, bytes + done, size - done, (off_t)(offset + done));
    if (count == 0) break;
    if (count > 0) done += (size_t)count;
    if (count < 0 && errno != EINTR)
      fail(file.name, errno == ESPIPE ? "an archive must be a file, not a pipe" : strerror(errno));
  }
  return done;
}

static void write_fully(struct file file, const uint8_t *bytes, size_t size) {
  for (size_t done = 0; done < size;) {
    ssize_t count = write(file.fd, bytes + done, size - done);
    if (count > 0) done += (size_t)count;
    if (count < 0 && errno != EINTR) fail(file.name, strerror(errno));
  }
}

#endif
