/* The compressor of examples/dedup, over and over on made-up text of which half is repeats:
 * `dedup`. An operation is a byte of input. Arguments: threads, size (bytes) and seconds. */
#include <fcntl.h>

#include "../../../examples/dedup/restore.h"
#include "../harness.h"

#ifdef DEDUP_WITH_LOCKS
#include "locks.h"
#else
#include "../../../examples/dedup/transactions.h"
#endif

enum { PASSAGE = 128 * 1024, VOCABULARY = 4096 };

static struct file input, archive;
static size_t threads;
static uint64_t passes;

static struct file scratch_file(void) {
  const char *path = bench_scratch_file();
  struct file file = {open(path, O_RDWR), path};
  bench_check(file.fd >= 0, "cannot open a file");
  return file;
}

/* Passages of words, in which the second of each pair repeats an earlier one. */
static uint8_t *make_text(size_t size) {
  uint8_t *text = bench_alloc(size + PASSAGE);
  uint64_t random = bench_seed(0);
  for (size_t passage = 0; passage * PASSAGE < size; passage++) {
    uint8_t *next = text + passage * PASSAGE, *end = next + PASSAGE;
    if (passage % 2) {
      memcpy(next, text + bench_random_below(&random, passage) * PASSAGE, PASSAGE);
      continue;
    }
    while (next < end) {
      uint64_t word = bench_seed(bench_random_below(&random, VOCABULARY));
      for (size_t letters = 2 + bench_random_below(&word, 8); letters > 0 && next < end; letters--)
        *next++ = (uint8_t)('a' + bench_random_below(&word, 26));
      if (next < end) *next++ = ' ';
    }
  }
  return text;
}

static void compress_repeatedly(size_t thread) {
  (void)thread;
  do {
    bench_check(lseek(input.fd, 0, SEEK_SET) == 0 && lseek(archive.fd, 0, SEEK_SET) == 0 &&
                    ftruncate(archive.fd, 0) == 0,
                "cannot rewind a file");
    compress_file(input, archive, threads);
    passes++;
  } while (bench_running());
}

int main(int argc, char **argv) {
  bench_check(strcmp(bench_init(argc, argv), "dedup") == 0, "the only workload is dedup");
  threads = bench_size("threads", 1);
  size_t size = bench_size("size", (size_t)4 << 20);
  uint8_t *text = make_text(size), *restored = bench_alloc(size + 1);
  input = scratch_file();
  archive = scratch_file();
  write_fully(input, text, size);
  bench_run(1, compress_repeatedly);

  struct file output = scratch_file();
  restore_file(archive, output);
  bench_check(read_fully(output, 0, restored, size + 1) == size &&
                  memcmp(text, restored, size) == 0,
              "the archive does not restore the input");
  free(text);
  free(restored);
  bench_report(passes * size);
  return 0;
}
