/* Ordered durable writes:  durable JOURNAL DATA LINE...
 *
 * Appends the lines to both files, with a thread for each. A line is not written to DATA until it
 * has reached the disk in JOURNAL, so whenever the power fails, JOURNAL has every line that DATA
 * has. Yet no transaction waits for the disk, but for one that needs the very line being written.
 *
 * After Zhou, Luchangco and Spear, "Extending Transactional Memory with Atomic Deferral". */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <tram.h>

struct line {
  tram_deferrable deferrable;
  const char *text;    /* NULL after the last line */
  tram_word copies;    /* how many of the files have it on disk */
  tram_word abandoned; /* its writer gave up, so there will be no more copies */
};

struct writer {
  const char *path;
  int fd;
  tram_word rank;    /* how many files must have a line before this one gets it */
  struct line *line; /* the one that it is at */
};

enum { ABANDONED = 1 };

static int complain(const char *path, const char *problem) {
  fprintf(stderr, "durable: %s: %s\n", path, problem);
  return EXIT_FAILURE;
}

/* Deferred. The line is locked, so this needs no transaction to change it. */
static int write_and_sync(void *arg) {
  const struct writer *writer = arg;
  if (dprintf(writer->fd, "%s\n", writer->line->text) >= 0 && fsync(writer->fd) == 0) return 0;
  writer->line->abandoned = 1;
  return complain(writer->path, strerror(errno));
}

/* It counts the copy before making it, but nobody can see the count until fsync has returned. */
static int copy_line(tram_tx *tx, void *arg) {
  const struct writer *writer = arg;
  struct line *line = writer->line;
  tram_subscribe(tx, &line->deferrable);
  if (tram_load(tx, &line->abandoned)) return ABANDONED;
  if (tram_load(tx, &line->copies) < writer->rank) tram_retry(tx);
  tram_store(tx, &line->copies, writer->rank + 1);
  tram_atomic_defer(tx, write_and_sync, arg, (tram_deferrable *[]){&line->deferrable}, 1);
  return 0;
}

static void *copy_lines(void *arg) {
  struct writer *writer = arg;
  for (; writer->line->text; writer->line++) {
    int result = tram_atomic(copy_line, writer);
    if (result == ABANDONED || result == TRAM_EDEFERRED) break;
    if (result) _Exit(complain(writer->path, tram_strerror(result)));
  }
  return NULL;
}

/* A new file survives a crash only if its directory has reached the disk too. */
static int open_durably(const char *path) {
  int fd = open(path, O_WRONLY | O_CREAT | O_APPEND, 0666);
  char *copy = fd < 0 ? NULL : strdup(path);
  int directory = copy ? open(dirname(copy), O_RDONLY) : -1;
  if (directory < 0 || fsync(directory) != 0) _Exit(complain(path, strerror(errno)));
  close(directory);
  free(copy);
  return fd;
}

int main(int argc, char **argv) {
  if (argc < 4) {
    fputs("usage: durable JOURNAL DATA LINE...\n", stderr);
    return 2;
  }
  size_t count = (size_t)argc - 3;
  struct line *lines = calloc(count + 1, sizeof *lines);
  if (!lines) return complain(argv[1], strerror(ENOMEM));
  for (size_t i = 0; i < count; i++) lines[i].text = argv[3 + i];

  struct writer journal = {argv[1], open_durably(argv[1]), .rank = 0, .line = lines};
  struct writer data = {argv[2], open_durably(argv[2]), .rank = 1, .line = lines};
  pthread_t thread;
  int error = pthread_create(&thread, NULL, copy_lines, &data);
  if (error) _Exit(complain("cannot start a thread", strerror(error)));
  copy_lines(&journal);
  pthread_join(thread, NULL);

  int status = data.line->text ? EXIT_FAILURE : EXIT_SUCCESS;
  free(lines);
  return status;
}
