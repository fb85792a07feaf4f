/* What blocks do to memory: each type, copies, their own stack frames, and the heap. */
#include "support.h"

#include <complex.h>

typedef int pair __attribute__((vector_size(8)));
typedef float quad __attribute__((vector_size(16)));

#define FIELDS                                                                                     \
  int8_t i8;                                                                                       \
  int16_t i16;                                                                                     \
  int32_t i32;                                                                                     \
  int64_t i64;                                                                                     \
  float f;                                                                                         \
  double d;                                                                                        \
  long double e;                                                                                   \
  float complex cf;                                                                                \
  double complex cd;                                                                               \
  pair p;                                                                                          \
  quad q;

#define START                                                                                      \
  {                                                                                                \
    -1, -2, -3, -4, 0.5F, 1.5, 2.5L, 1 + 2 * I, 3 + 4 * I, {1, 2}, {                               \
      1, 2, 3, 4                                                                                   \
    }                                                                                              \
  }

#define DOUBLE(s)                                                                                  \
  (s.i8 *= 2, s.i16 *= 2, s.i32 *= 2, s.i64 *= 2, s.f *= 2, s.d *= 2, s.e *= 2, s.cf += s.cf,      \
   s.cd += s.cd, s.p += s.p, s.q += s.q)

#define IS_TIMES(s, n)                                                                             \
  (s.i8 == -n && s.i16 == -2 * n && s.i32 == -3 * n && s.i64 == -4 * n && s.f == 0.5F * n &&       \
   s.d == 1.5 * n && s.e == 2.5L * n && s.cf == n + 2 * n * I && s.cd == 3 * n + 4 * n * I &&      \
   s.p[1] == 2 * n && s.q[3] == 4 * n)

struct {
  FIELDS
} aligned = START;
struct __attribute__((packed)) {
  FIELDS
} packed = START;

SAFE static void double_all(void) { DOUBLE(aligned), DOUBLE(packed); }

APART static void double_twice(bool cancels) {
  __transaction_atomic {
    double_all();
    double_all();
    if (cancels) __transaction_cancel;
  }
}

TEST(every_type_is_committed_or_undone_whatever_its_alignment) {
  double_twice(true);
  assert_true(IS_TIMES(aligned, 1) && IS_TIMES(packed, 1));
  double_twice(false);
  assert_true(IS_TIMES(aligned, 4) && IS_TIMES(packed, 4));
}

enum { SIZE = 2000 };
unsigned char bytes[SIZE];

SAFE static void shuffle(unsigned char *in, size_t to, size_t from, size_t size) {
  unsigned char own[SIZE / 2];
  memcpy(own, in + to, size);
  memmove(in + to, in + from, size);
  memset(in + from, (int)size, size / 3);
  memcpy(in + SIZE - size / 2, own, size / 2);
}

APART static void shuffle_bytes(size_t to, size_t from, size_t size, bool cancels) {
  __transaction_atomic {
    shuffle(bytes, to, from, size);
    if (cancels) __transaction_cancel;
  }
}

TEST(copies_and_fills_agree_with_the_c_library) {
  unsigned char model[SIZE];
  uint64_t seed = 1;
  for (int round = 0; round < 400; round++) {
    for (size_t i = 0; i < SIZE; i++) model[i] = bytes[i] = (unsigned char)random_below(&seed, 256);
    size_t to = random_below(&seed, SIZE / 2), from = random_below(&seed, SIZE / 2);
    size_t size = random_below(&seed, round % 2 ? SIZE / 2 : 20);
    shuffle_bytes(to, from, size, round % 5 == 0);
    if (round % 5) shuffle(model, to, from, size);
    assert_memory_equal(bytes, model, SIZE);
  }
}

long total;

SAFE static void fill(long *items, int count, long value) {
  for (int i = 0; i < count; i++) items[i] = value;
}

/* Each frame is written, and then by a block that is cancelled, and one that is not. */
SAFE static long use_frames(int depth) {
  long items[40];
  fill(items, 40, 1);
  __transaction_atomic {
    fill(items, 40, 100);
    if (depth) use_frames(depth - 1);
    if (yes()) __transaction_cancel;
  }
  __transaction_atomic {
    fill(items, 20, 2);
    if (!yes()) __transaction_cancel;
  }
  return items[0] + items[39] + (depth ? use_frames(depth - 1) : 0);
}

static int use_frames_in_a_body(tram_tx *tx UNUSED, void *arg UNUSED) {
  long items[400];
  __transaction_atomic {
    fill(items, 400, use_frames(5));
    total = items[399];
  }
  return 0;
}

TEST(frames_that_a_transaction_makes_are_undone_but_not_written_back) {
  __transaction_atomic {
    total = use_frames(5);
    if (!yes()) __transaction_cancel;
  }
  assert_int_equal(total, 18);
  total = 0;
  assert_ok(tram_atomic(use_frames_in_a_body, NULL));
  assert_int_equal(total, 18);
}

APART static int count_privately(int place, bool cancels) {
  int counts[16] = {0};
  for (int round = 0; round < 3; round++) {
    __transaction_atomic {
      counts[(place + total * round) % 16] += 5;
      if (cancels) __transaction_cancel;
    }
  }
  return counts[place];
}

TEST(private_variables_that_the_compiler_logs_are_restored) {
  total = 0;
  assert_int_equal(count_privately(3, true), 0);
  assert_int_equal(count_privately(3, false), 15);
}

struct wide {
  long items[6];
} wide;

SAFE static long sum_of(struct wide copy) { return copy.items[0] + copy.items[5]; }
SAFE static struct wide copy_of_wide(void) { return wide; }

APART static int write_and_pass_by_value(tram_tx *tx UNUSED, void *value) {
  __transaction_atomic {
    fill(wide.items, 6, *(long *)value);
    struct wide returned = copy_of_wide();
    total = sum_of(wide) + returned.items[1];
    if (!yes()) __transaction_cancel;
  }
  return 0;
}

static int pass_by_value_in_a_body(void *value) {
  return tram_atomic(write_and_pass_by_value, value);
}

/* GCC reads these without barriers. */
TEST(a_struct_that_is_passed_or_returned_has_the_blocks_own_writes) {
  write_and_pass_by_value(NULL, &(long){1});
  assert_int_equal(total, 3);
  assert_ok(finish(start(pass_by_value_in_a_body, &(long){2})));
  assert_int_equal(total, 6);
}

struct node {
  struct node *next;
  long value;
} * top;

APART static void push(long value, bool cancels) {
  __transaction_atomic {
    struct node *node = value % 2 ? malloc(sizeof *node) : calloc(1, sizeof *node);
    *node = (struct node){top, value};
    top = node;
    if (cancels) __transaction_cancel;
  }
}

APART static long pop(bool cancels) {
  __transaction_atomic {
    struct node *node = top;
    long value = node->value;
    top = node->next;
    free(node);
    if (cancels) __transaction_cancel;
    return value;
  }
  return 0;
}

static int push_and_pop(void *sum) {
  for (long i = 1; i <= 1000; i++) {
    push(i, false), push(i, true), pop(true);
    *(atomic_long *)sum += pop(false);
  }
  return 0;
}

TEST(allocation_is_part_of_the_transaction) {
  atomic_long sum = 0;
  assert_ok(run_crowd(push_and_pop, &sum));
  assert_int_equal(sum, CROWD * 500500);
  assert_null(top);
}

RUN_CASES("itm access", CASE(every_type_is_committed_or_undone_whatever_its_alignment),
          CASE(copies_and_fills_agree_with_the_c_library),
          CASE(frames_that_a_transaction_makes_are_undone_but_not_written_back),
          CASE(private_variables_that_the_compiler_logs_are_restored),
          CASE(a_struct_that_is_passed_or_returned_has_the_blocks_own_writes),
          CASE(allocation_is_part_of_the_transaction))
