#include "threads.h"

#include "fork.h"

#ifdef __linux__

#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

long thread_id(void) {
  static THREAD_LOCAL long known;
  static THREAD_LOCAL unsigned generation;
  if (!known || generation != fork_generation) known = syscall(SYS_gettid);
  generation = fork_generation;
  return known;
}

bool thread_is_main(long id) { return id == getpid(); }

/* The fields after the name are the main thread's state and, 17 further on, the count. That
 * includes the main thread even when it has ended. */
size_t threads_count(void) {
  char text[512];
  int file = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);
  if (file < 0) return 0;
  ssize_t size = read(file, text, sizeof text - 1);
  close(file);
  text[size > 0 ? size : 0] = '\0';
  const char *field = strrchr(text, ')');
  if (!field || !field[1]) return 0;
  bool main_has_ended = field[2] == 'Z';
  for (int i = 0; i < 18 && field; i++) field = strchr(field + 1, ' ');
  return field ? strtoul(field, NULL, 10) - main_has_ended : 0;
}

/* The kernel keeps 15 bytes, which must not end inside a character of UTF-8. */
void thread_set_name(const char *name) {
  char kept[16] = {0};
  size_t size = strnlen(name, sizeof kept - 1);
  while (size && (name[size] & 0xc0) == 0x80) size--;
  prctl(PR_SET_NAME, memcpy(kept, name, size));
}

#else

void thread_set_name(const char *name) { (void)name; }

long thread_id(void) { return 0; }

bool thread_is_main(long id) { return (void)id, false; }

size_t threads_count(void) { return 0; }

#endif
