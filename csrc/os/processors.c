#include "processors.h"

#include "clock.h"
#include "cpu.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { PROCESSORS_PATH = 1024 };

/* Reads the one or two numbers of a file. What is missing, or is "max", comes out as 0. */
static void processors_read(const char *directory, const char *name, long long numbers[2]) {
  char path[3 * PROCESSORS_PATH], text[64] = "", *rest;
  (void)snprintf(path, sizeof path, "%s/%s", directory, name);
  FILE *file = fopen(path, "re");
  if (file && !fgets(text, sizeof text, file)) *text = '\0';
  if (file) (void)fclose(file);
  numbers[0] = strtoll(text, &rest, 10);
  numbers[1] = strtoll(rest, NULL, 10);
}

static unsigned processors_quota_in(const char *directory, bool is_v2) {
  long long quota[2], period[2];
  processors_read(directory, is_v2 ? "cpu.max" : "cpu.cfs_quota_us", quota);
  if (quota[0] <= 0) return UINT_MAX;
  if (!is_v2) processors_read(directory, "cpu.cfs_period_us", period);
  long long each = is_v2 ? quota[1] : period[0];
  return each > 0 && quota[0] / each < INT_MAX ? (unsigned)((quota[0] - 1) / each + 1) : UINT_MAX;
}

/* Whether a list with commas names the controller of processor time. */
static bool processors_lists_cpu(const char *list) {
  for (const char *at = list; (at = strstr(at, "cpu")); at++)
    if ((at == list || at[-1] == ',') && strchr(",\n", at[3])) return true;
  return false;
}

/* Finds the process's group, among lines of "number:controllers:path". Version 2 names none. */
static bool processors_find_group(const char *groups, bool is_v2, char path[PROCESSORS_PATH]) {
  FILE *file = fopen(groups, "re");
  bool found = false;
  for (char line[PROCESSORS_PATH]; file && !found && fgets(line, sizeof line, file);) {
    char *controllers = strchr(line, ':'), *end = controllers ? strchr(++controllers, ':') : NULL;
    if (!end) continue;
    *end++ = '\0';
    found = is_v2 ? !*controllers : processors_lists_cpu(controllers);
    (void)snprintf(path, PROCESSORS_PATH, "%.*s", (int)strcspn(end, "\n"), end);
  }
  if (file) (void)fclose(file);
  return found;
}

/* For a line of the list of mounts. A container's may show only a part of the hierarchy. */
static unsigned processors_quota_under(const char *mount, const char *groups) {
  char root[PROCESSORS_PATH], directory[2 * PROCESSORS_PATH], group[PROCESSORS_PATH];
  bool is_v2 = strstr(mount, " - cgroup2 ");
  if (!is_v2 && !(strstr(mount, " - cgroup ") && processors_lists_cpu(strrchr(mount, ' ') + 1)))
    return UINT_MAX;
  if (sscanf(mount, "%*s %*s %*s %1023s %1023s", root, directory) != 2 ||
      !processors_find_group(groups, is_v2, group))
    return UINT_MAX;
  size_t top = strlen(directory), shown = strcmp(root, "/") == 0 ? 0 : strlen(root);
  if (strncmp(group, root, shown) == 0)
    (void)snprintf(directory + top, PROCESSORS_PATH, "%s", group + shown);
  for (unsigned least = UINT_MAX;;) {
    unsigned quota = processors_quota_in(directory, is_v2);
    if (quota < least) least = quota;
    char *slash = strrchr(directory + top, '/');
    if (!slash) return least;
    *slash = '\0';
  }
}

unsigned processors_quota(const char *groups, const char *mounts) {
  unsigned least = UINT_MAX;
  FILE *file = fopen(mounts, "re");
  if (!file) return least;
  for (char line[3 * PROCESSORS_PATH]; fgets(line, sizeof line, file);) {
    unsigned quota = processors_quota_under(line, groups);
    if (quota < least) least = quota;
  }
  (void)fclose(file);
  return least;
}

/* A quota seldom changes, and reading it takes longer than a short ordered loop. */
unsigned processors_usable(void) {
  static _Atomic unsigned known_quota;
  static _Atomic nanos_t known_until;
  nanos_t now = clock_now();
  if (now >= atomic_load(&known_until)) {
    atomic_store(&known_quota, processors_quota("/proc/self/cgroup", "/proc/self/mountinfo"));
    atomic_store(&known_until, now + NANOS_PER_SECOND);
  }
  long count = cpu_count_now();
  unsigned allowed = count > 1 ? (unsigned)count : 1, quota = atomic_load(&known_quota);
  return quota < allowed ? quota : allowed;
}
