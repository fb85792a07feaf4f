/* Runs the C tests and reports them in TAP. A failed check ends the program, from any thread. */
#ifndef TRAM_FAULTS_CHECK_H
#define TRAM_FAULTS_CHECK_H

#include "inject.h"

#include <stdio.h>
#include <stdlib.h>
#include <tram.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
#define COUNT(array) (sizeof(array) / sizeof *(array))

static int tests_passed;

static inline _Noreturn void check_failed(const char *file, int line, const char *condition) {
  printf("not ok %d - %s:%d: %s\n", tests_passed + 1, file, line, condition);
  fflush(stdout);
  _Exit(1);
}

static inline void test_passed(const char *name) {
  printf("ok %d - %s\n", ++tests_passed, name);
  fflush(stdout);
}

static inline int tests_end(void) {
  printf("1..%d\n", tests_passed);
  return 0;
}

static inline pthread_t start_thread(void *(*run)(void *), void *arg) {
  pthread_t thread;
  CHECK(pthread_create(&thread, NULL, run, arg) == 0);
  return thread;
}

static inline void join_thread(pthread_t thread) { CHECK(pthread_join(thread, NULL) == 0); }

#endif
