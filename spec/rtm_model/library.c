/* The whole product over a model of RTM, which takes the place of csrc/engine/hardware.h.
 *
 * A transaction's stores wait in a buffer. Each load checks that all earlier ones still stand. To
 * seem atomic to software attempts, the commit locks the orecs that were stored to; so an engine
 * that left one out would lose its isolation here as well. An abort restores the descriptor and
 * jumps back.
 *
 * Unlike a processor, the model does not undo a body's plain stores, and a body's own system calls
 * do not abort it. The product's are fatal. */
#define TRAM_ONE_UNIT
#define TRAM_RTM_MODEL

#include "../../csrc/engine/hardware.h"
#include "model.h"

#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

struct model_load {
  const void *addr;
  unsigned size;
  uint64_t value;
};

struct model_store {
  char *granule;
  uint64_t mask, value;
  bool is_orec;
  uint64_t replaced; /* by the commit's lock */
};

struct model {
  jmp_buf start;
  unsigned status;
  size_t load_count, store_count;
  struct model_load loads[RTM_MODEL_CAPACITY];
  struct model_store stores[RTM_MODEL_CAPACITY];
};

static THREAD_LOCAL struct model *model;
static THREAD_LOCAL volatile char model_inside; /* the kernel reads it too */
static THREAD_LOCAL struct {
  bool is_scripted;
  unsigned status, count, transactions;
} injection;

bool rtm_model_is_inside(void) { return model_inside; }

bool rtm_model_trap_system_calls(void) {
#ifdef PR_SET_SYSCALL_USER_DISPATCH
  return prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, 0L, 0L, &model_inside) == 0;
#else
  return false;
#endif
}

void rtm_model_inject(unsigned status, unsigned count) {
  injection.is_scripted = true;
  injection.status = status;
  injection.count = count;
}

static NORETURN void model_die(const char *what) {
  model_inside = false;
  (void)fprintf(stderr, "model of RTM: %s\n", what);
  abort();
}

static NORETURN void model_abort(unsigned status) {
  if (!model_inside) model_die("xabort outside a transaction");
  model->status = status;
  longjmp(model->start, 1);
}

static void model_abort_if_told(void) {
  static const unsigned kinds[] = {RTM_CONFLICT | RTM_MAY_RETRY, RTM_CONFLICT, RTM_CAPACITY, 0};
  if (injection.count) {
    injection.count--;
    model_abort(injection.status);
  }
  if (!injection.is_scripted && ++injection.transactions % 16 == 0)
    model_abort(kinds[injection.transactions / 16 % 4]);
}

static uint64_t model_lock_word(void) { return OREC_LOCKED | (uintptr_t)model; }

/* The commit locks only words that it has loaded, and only if they are unchanged. */
static bool model_loads_stand(void) {
  for (size_t i = 0; i < model->load_count; i++) {
    const struct model_load *load = &model->loads[i];
    uint64_t value = memory_load(load->addr, load->size);
    if (value != load->value && value != model_lock_word()) return false;
  }
  return true;
}

static uint64_t hardware_load(const void *addr, unsigned size) {
  if (model->load_count == RTM_MODEL_CAPACITY) model_abort(RTM_CAPACITY);
  uint64_t value = memory_load(addr, size);
  if (!model_loads_stand()) model_abort(RTM_CONFLICT | RTM_MAY_RETRY);
  model->loads[model->load_count++] = (struct model_load){addr, size, value};
  value <<= granule_shift(addr, size);
  for (const struct model_store *store = model->stores; store < model->stores + model->store_count;
       store++)
    if (store->granule == granule_of(addr))
      value = (value & ~store->mask) | (store->value & store->mask);
  return value >> granule_shift(addr, size) & size_mask(size);
}

static void model_buffer(struct model_store store) {
  if (model->store_count == RTM_MODEL_CAPACITY) model_abort(RTM_CAPACITY);
  model->stores[model->store_count++] = store;
}

static void hardware_store(char *granule, uint64_t mask, uint64_t value) {
  model_buffer((struct model_store){granule, mask, value, false, 0});
}

static void hardware_set_orec(orec_t *orec, uint64_t word) {
  for (size_t i = 0; i < model->store_count; i++) {
    if (model->stores[i].granule != (char *)orec) continue;
    model->stores[i].value = word;
    return;
  }
  for (size_t i = 0; i < model->load_count; i++) {
    if (model->loads[i].addr != (void *)orec) continue;
    model_buffer(
        (struct model_store){(char *)orec, WHOLE_GRANULE, word, true, model->loads[i].value});
    return;
  }
  model_die("a store to an orec that was not loaded");
}

static bool model_lock(const struct model_store *store) {
  uint64_t expected = store->replaced;
  return !store->is_orec ||
         atomic_compare_exchange_strong((orec_t *)store->granule, &expected, model_lock_word());
}

static void model_commit(void) {
  const struct model_store *first = model->stores, *end = first + model->store_count, *locked,
                           *store;
  for (locked = first; locked < end && model_lock(locked);) locked++;
  bool commits = locked == end && model_loads_stand();
  for (store = first; commits && store < end; store++)
    if (!store->is_orec) granule_store(store->granule, store->mask, store->value);
  for (store = first; store < locked; store++)
    if (store->is_orec)
      atomic_store((orec_t *)store->granule, commits ? store->value : store->replaced);
  if (!commits) model_abort(RTM_CONFLICT | RTM_MAY_RETRY);
}

static bool hardware_is_usable(void) { return true; }

static unsigned hardware_run(struct attempt *attempt, hardware_step *step, void *context);

#define HARDWARE_ABORT(code) model_abort(RTM_EXPLICIT | (unsigned)(code) << RTM_CODE_SHIFT)

/* These make a system call only now and then, so a trap alone would miss them. */
static void model_forbid(const char *complaint) {
  if (model_inside) model_die(complaint);
}

#define FORBIDDEN(name, ...) (model_forbid(#name " inside a transaction"), (name)(__VA_ARGS__))
#define malloc(...) FORBIDDEN(malloc, __VA_ARGS__)
#define calloc(...) FORBIDDEN(calloc, __VA_ARGS__)
#define realloc(...) FORBIDDEN(realloc, __VA_ARGS__)
#define aligned_alloc(...) FORBIDDEN(aligned_alloc, __VA_ARGS__)
#define free(...) FORBIDDEN(free, __VA_ARGS__)
#define pthread_mutex_lock(...) FORBIDDEN(pthread_mutex_lock, __VA_ARGS__)
#define syscall(...) FORBIDDEN(syscall, __VA_ARGS__)
#define clock_now() FORBIDDEN(clock_now, )

#include "../../csrc/module.c"

static unsigned hardware_run(struct attempt *attempt, hardware_step *step, void *context) {
  if (model_inside) model_die("xbegin inside a transaction");
  char descriptor[offsetof(tram_tx, activity)]; /* the part that is the thread's alone */
  memcpy(descriptor, CONTAINER_OF(attempt, tram_tx, attempt), sizeof descriptor);
  model = malloc(sizeof *model);
  if (!model) return 0;
  model->load_count = model->store_count = 0;
  model->status = RTM_STARTED;
  if (setjmp(model->start) == 0) {
    model_inside = true;
    step(attempt, context);
    model_abort_if_told();
    model_commit();
  } else {
    memcpy(CONTAINER_OF(attempt, tram_tx, attempt), descriptor, sizeof descriptor);
  }
  model_inside = false;
  unsigned status = model->status;
  free(model);
  return status;
}
