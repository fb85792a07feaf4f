#include "threads.h"

#include "fork.h"

#ifdef __linux__

#include <dirent.h>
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

bool threads_all(bool (*test)(long id)) {
  DIR *tasks = opendir("/proc/self/task");
  if (!tasks) return false;
  bool holds = true, any = false;
  for (const struct dirent *entry; holds && (entry = readdir(tasks));) {
    long id = strtol(entry->d_name, NULL, 10);
    if (id) any = true, holds = test(id);
  }
  closedir(tasks);
  return holds && any;
}

#else

long thread_id(void) { return 0; }

bool thread_is_main(long id) { return (void)id, false; }

bool threads_all(bool (*test)(long id)) { return (void)test, false; }

#endif
