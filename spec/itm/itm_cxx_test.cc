/* Blocks in C++: new and delete, virtual calls and exceptions. It prints TAP by itself. */
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <thread>
#include <tram_itm.h>
#include <unistd.h>
#include <vector>

#define APART __attribute__((noinline))
#define PURE APART __attribute__((transaction_pure))

long count, alive;

extern "C" PURE void _ITM_addUserCommitAction(void (*call)(void *), uint64_t id, void *arg);

PURE static bool yes() {
  static volatile bool truth = true;
  return truth;
}

static bool is_clean() { return !std::uncaught_exceptions() && !std::current_exception(); }

template <typename Function> static void run_crowd(Function function) {
  std::vector<std::thread> threads;
  for (int i = 0; i < 4; i++) threads.emplace_back(function);
  for (auto &thread : threads) thread.join();
}

struct Shape {
  Shape() transaction_safe { alive++; }
  virtual ~Shape() transaction_safe { alive--; }
  virtual long corners() const transaction_safe = 0;
};

struct Square : Shape {
  long *sides = new long[4]{1, 1, 1, 1};
  ~Square() transaction_safe override { delete[] sides; }
  long corners() const transaction_safe override { return 4 * sides[3]; }
};

Shape *shape;

APART static void replace_shape(bool cancels) {
  __transaction_atomic {
    if (shape) count += shape->corners();
    delete shape;
    shape = new Square;
    if (cancels) __transaction_cancel;
  }
}

static bool objects_are_made_called_and_deleted() {
  run_crowd([] {
    for (int i = 0; i < 1000; i++) replace_shape(i % 2);
  });
  delete shape;
  return count == 4 * 1999 && alive == 0;
}

struct Error {
  long code;
  explicit Error(long given) transaction_safe : code(given) { alive++; }
  Error(const Error &other) transaction_safe : code(other.code) { alive++; }
  ~Error() transaction_safe {
    __transaction_atomic { alive--; }
  }
};

APART static void raise() transaction_safe {
  __transaction_atomic {
    if (!yes()) __transaction_cancel;
    throw Error(++count);
  }
}

APART static long catch_outside() {
  try {
    __transaction_atomic { raise(); }
  } catch (const Error &error) {
    return error.code;
  }
  return 0;
}

static bool an_exception_that_leaves_a_block_commits_it() {
  std::atomic<long> sum{0};
  run_crowd([&] {
    for (int i = 0; i < 250; i++) sum += catch_outside();
  });
  return sum == 500500 && count == 1000 && alive == 0;
}

APART static void catch_inside(int cancels_at) {
  __transaction_atomic {
    try {
      raise();
    } catch (const Error &error) {
      count += error.code;
      if (cancels_at == 1) __transaction_cancel;
    }
    if (cancels_at == 2) __transaction_cancel;
  }
}

static bool one_that_is_caught_inside_is_undone_with_the_block() {
  for (int at : {1, 2, 0, 2, 1}) catch_inside(at);
  return count == 2 && alive == 0 && is_clean();
}

/* libstdc++ makes such a message with new[] and frees it with delete, which AddressSanitizer
 * refuses. */
extern "C" void __asan_init() __attribute__((weak));

static bool the_librarys_exceptions_keep_their_messages() {
  try {
    __transaction_atomic {
      count++;
      throw std::out_of_range("no such shape");
    }
  } catch (const std::logic_error &error) {
    return count == 1 && std::strcmp(error.what(), "no such shape") == 0;
  }
}

static std::atomic<int> foreigners;

struct Foreigner {
  Foreigner() { foreigners++; }
  ~Foreigner() { foreigners--; }
};

PURE static void raise_without_barriers() { throw Foreigner(); }

APART static void meet_foreigners() {
  try {
    __transaction_atomic {
      try {
        count++;
        raise_without_barriers();
      } catch (...) {
        count++;
      }
      raise_without_barriers();
    }
  } catch (const Foreigner &) {
  }
}

static bool one_from_code_without_barriers_is_destroyed_once_despite_reruns() {
  std::atomic<int> unclean{0};
  run_crowd([&] {
    for (int i = 0; i < 500; i++) meet_foreigners();
    unclean += !is_clean();
  });
  return count == 4000 && foreigners == 0 && unclean == 0;
}

long is_ready;

static bool a_block_can_retry_in_a_handler() {
  uint64_t sleeps = tram_stat(TRAM_SLEEPS);
  bool was_clean = false;
  std::thread waiter([&] {
    __transaction_atomic {
      try {
        raise();
      } catch (const Error &) {
        if (!is_ready) tram_itm_retry();
      }
    }
    was_clean = is_clean();
  });
  while (tram_stat(TRAM_SLEEPS) == sleeps) std::this_thread::yield();
  __transaction_atomic { is_ready = count + 1; }
  waiter.join();
  return was_clean && is_ready == 1 && count == 1 && alive == 0;
}

static int catch_in_a_body(tram_tx *, void *result) {
  catch_outside();
  meet_foreigners();
  return *static_cast<int *>(result);
}

static bool one_that_a_body_catches_is_undone_or_destroyed_with_the_body() {
  for (int result : {1, 0, 1})
    if (tram_atomic(catch_in_a_body, &result) != result) return false;
  return count == 3 && alive == 0 && foreigners == 0 && is_clean();
}

static void throw_often(void *) {
  for (int i = 0; i < 2000; i++) meet_foreigners();
}

static bool a_commit_action_may_throw_in_blocks_of_its_own() {
  __transaction_atomic {
    _ITM_addUserCommitAction(throw_often, 1, nullptr);
    catch_inside(0);
  }
  return count == 4002 && alive == 0 && foreigners == 0 && is_clean();
}

static int restarts_left;

extern "C" void _ITM_abortTransaction(uint32_t reason);

PURE static void restart_some() {
  if (restarts_left-- > 0) _ITM_abortTransaction(2);
}

struct Restarter {
  ~Restarter() transaction_safe {
    count++;
    restart_some();
  }
};

PURE static void raise_a_number() { throw 1; }

APART static void restart_while_unwinding() {
  try {
    __transaction_atomic {
      Restarter restarter;
      raise_a_number();
    }
  } catch (int) {
  }
}

/* Nothing tells where that exception is, so it leaks, which AddressSanitizer refuses. */
static bool a_rerun_forgets_one_that_was_unwinding() {
  restarts_left = 3;
  restart_while_unwinding();
  return count == 1 && is_clean();
}

static bool calls_on_objects_join_a_block() {
  tram_queue *queue = tram_queue_new(1);
  __transaction_atomic {
    tram_word item = 0;
    tram_queue_put(queue, 5, 0);
    tram_queue_take(queue, &item, 0);
    count = item;
  }
  tram_release(queue);
  return count == 5;
}

#define CASE(name)                                                                                 \
  { #name, name }

int main() {
  const struct {
    const char *name;
    bool (*passes)();
  } cases[] = {CASE(objects_are_made_called_and_deleted),
               CASE(an_exception_that_leaves_a_block_commits_it),
               CASE(one_that_is_caught_inside_is_undone_with_the_block),
               CASE(the_librarys_exceptions_keep_their_messages),
               CASE(one_from_code_without_barriers_is_destroyed_once_despite_reruns),
               CASE(a_block_can_retry_in_a_handler),
               CASE(one_that_a_body_catches_is_undone_or_destroyed_with_the_body), CASE(a_commit_action_may_throw_in_blocks_of_its_own), CASE(a_rerun_forgets_one_that_was_unwinding), CASE(calls_on_objects_join_a_block)};
  int number = 0, failures = 0;
  std::printf("1..%zu\n", sizeof cases / sizeof *cases);
  for (const auto &test : cases) {
    alarm(60);
    count = alive = 0;
    if (__asan_init && (test.passes == the_librarys_exceptions_keep_their_messages || test.passes == a_rerun_forgets_one_that_was_unwinding)) {
      std::printf("ok %d # SKIP %s\n", ++number, test.name);
      continue;
    }
    bool passed = test.passes();
    failures += !passed;
    std::printf("%s %d - %s\n", passed ? "ok" : "not ok", ++number, test.name);
    std::fflush(stdout);
  }
  return failures != 0;
}
