/* Stands in for cmocka where that cannot be installed: the part that the C tests use, with the same
 * TAP output. */
#ifndef TRAM_SPEC_CMOCKA_H
#define TRAM_SPEC_CMOCKA_H

#include <inttypes.h>
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

struct CMUnitTest {
  const char *name;
  void (*test)(void **state);
  int (*setup)(void **state);
};

#define cmocka_unit_test_setup(test, setup)                                                        \
  { #test, test, setup }

enum { STAND_IN_FAILED = 1, STAND_IN_SKIPPED };

static jmp_buf stand_in_exit;

static inline void stand_in_check(int holds, uintmax_t a, uintmax_t b, const char *file, int line) {
  if (holds) return;
  printf("# %s:%d: %#" PRIxMAX ", %#" PRIxMAX "\n", file, line, a, b);
  longjmp(stand_in_exit, STAND_IN_FAILED);
}

#define STAND_IN_COMPARE(a, operator, b)                                                           \
  do {                                                                                             \
    uintmax_t stand_in_a = (uintmax_t)(a), stand_in_b = (uintmax_t)(b);                            \
    stand_in_check(stand_in_a operator stand_in_b, stand_in_a, stand_in_b, __FILE__, __LINE__);    \
  } while (0)

#define assert_int_equal(a, b) STAND_IN_COMPARE(a, ==, b)
#define assert_int_not_equal(a, b) STAND_IN_COMPARE(a, !=, b)
#define assert_true(a) assert_int_equal(!(a), 0)
#define assert_false(a) assert_int_equal(!(a), 1)
#define assert_null(a) assert_false(a)
#define assert_non_null(a) assert_true(a)
#define assert_ptr_equal(a, b) assert_int_equal((uintptr_t)(a), (uintptr_t)(b))
#define assert_ptr_not_equal(a, b) assert_int_not_equal((uintptr_t)(a), (uintptr_t)(b))
#define assert_string_equal(a, b) assert_int_equal(strcmp(a, b), 0)
#define assert_string_not_equal(a, b) assert_int_not_equal(strcmp(a, b), 0)
#define assert_memory_equal(a, b, size) assert_int_equal(memcmp(a, b, size), 0)
#define assert_in_range(a, least, most)                                                            \
  do {                                                                                             \
    uintmax_t value = (uintmax_t)(a);                                                              \
    STAND_IN_COMPARE(value, >=, least);                                                            \
    STAND_IN_COMPARE(value, <=, most);                                                             \
  } while (0)
#define skip() longjmp(stand_in_exit, STAND_IN_SKIPPED)

static inline int stand_in_run(const struct CMUnitTest *test, size_t number) {
  switch (setjmp(stand_in_exit)) {
  case 0:
    if (test->setup) test->setup(NULL);
    test->test(NULL);
    printf("ok %zu - %s\n", number, test->name);
    return 0;
  case STAND_IN_SKIPPED:
    printf("ok %zu # SKIP %s\n", number, test->name);
    return 0;
  default:
    printf("not ok %zu - %s\n", number, test->name);
    return 1;
  }
}

static inline int stand_in_run_all(const struct CMUnitTest *tests, size_t count) {
  int failures = 0;
  setvbuf(stdout, NULL, _IOLBF, 0);
  printf("1..%zu\n", count);
  for (size_t i = 0; i < count; i++) failures += stand_in_run(&tests[i], i + 1);
  return failures;
}

#define cmocka_run_group_tests_name(name, tests, setup, teardown)                                  \
  stand_in_run_all(tests, sizeof(tests) / sizeof *(tests))

#endif
