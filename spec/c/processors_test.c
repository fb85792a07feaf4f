/* Reading a quota from made-up control groups. The function is not public, so this includes it. */
#ifdef _WIN32
#include <stdio.h>

int main(void) { return puts("1..1\nok 1 # SKIP control groups are Linux's") < 0; }
#else
#include "../../csrc/os/cpu.c"        /* NOLINT(bugprone-suspicious-include) */
#include "../../csrc/os/processors.c" /* NOLINT(bugprone-suspicious-include) */

#include <setjmp.h>
#include <stdarg.h>
#include <sys/stat.h>

#include <cmocka.h>

static char root[] = "/tmp/tram-groups-XXXXXX";
static char made[16][64];
static int made_count;

/* A file, or with no text a directory. "%s" in the text is the root. */
static const char *make(const char *name, const char *text) {
  char *path = made[made_count++];
  (void)snprintf(path, sizeof *made, "%s/%s", root, name);
  if (!text) {
    assert_int_equal(mkdir(path, 0700), 0);
    return path;
  }
  FILE *file = fopen(path, "w");
  assert_non_null(file);
  const char *mark = strstr(text, "%s");
  if (mark)
    (void)fprintf(file, "%.*s%s%s", (int)(mark - text), text, root, mark + 2);
  else
    (void)fputs(text, file);
  assert_int_equal(fclose(file), 0);
  return path;
}

static int remove_made(void **state) {
  (void)state;
  while (made_count) (void)remove(made[--made_count]);
  return 0;
}

static void takes_the_least_quota_of_the_ancestors_rounded_up(void **state) {
  (void)state;
  const char *groups = make("groups", "0::/a/b\n");
  const char *mounts = make("mounts", "1 0 0:1 / / rw - ext4 /dev/a rw\n"
                                      "2 1 0:2 / %s rw shared:4 - cgroup2 cgroup2 rw\n");
  make("a", NULL);
  make("a/b", NULL);
  make("a/b/cpu.max", "max 100000\n");
  assert_int_equal(processors_quota(groups, mounts), UINT_MAX);
  make("cpu.max", "800000 100000\n");
  make("a/cpu.max", "250000 100000\n");
  assert_int_equal(processors_quota(groups, mounts), 3);
}

static void reads_version_1_as_a_container_sees_it(void **state) {
  (void)state;
  const char *groups = make("groups", "5:cpuset:/other\n4:cpu,cpuacct:/box/7/job\n");
  const char *mounts = make("mounts", "2 1 0:2 /box/7 %s ro - cgroup cgroup rw,cpu,cpuacct\n");
  make("cpu.cfs_quota_us", "-1\n");
  make("cpu.cfs_period_us", "100000\n");
  assert_int_equal(processors_quota(groups, mounts), UINT_MAX);
  make("job", NULL);
  make("job/cpu.cfs_quota_us", "50000\n");
  make("job/cpu.cfs_period_us", "100000\n");
  assert_int_equal(processors_quota(groups, mounts), 1);
  assert_int_equal(processors_quota(groups, "/nonexistent"), UINT_MAX);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test_setup(takes_the_least_quota_of_the_ancestors_rounded_up, remove_made),
      cmocka_unit_test_setup(reads_version_1_as_a_container_sees_it, remove_made)};
  if (!mkdtemp(root)) return 1;
  int failed = cmocka_run_group_tests_name("processors", tests, NULL, NULL);
  remove_made(NULL);
  (void)remove(root);
  return failed;
}
#endif
