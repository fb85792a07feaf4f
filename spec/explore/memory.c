/* Memory with a store buffer for each thread, as on x86 (Sewell and others, "x86-TSO").
 *
 * An atomic store that is not sequentially consistent waits in its thread's buffer. When it leaves
 * matters only to another access of the same bytes, so that is when the search is asked whether it
 * has. Plain stores, and stores to a stack, are not buffered. */
#include "machine.h"

#include <string.h>
#include <sys/mman.h>

static uint64_t peek(const void *addr, size_t size) {
  uint64_t value = 0;
  memcpy(&value, addr, size);
  return value;
}

static bool overlaps(const struct store *store, const void *addr, size_t size) {
  return (uintptr_t)store->addr < (uintptr_t)addr + size &&
         (uintptr_t)addr < (uintptr_t)store->addr + store->size;
}

static unsigned count_pending(const struct thread *thread, const void *addr, size_t size) {
  unsigned count = 0;
  for (size_t i = 0; i < thread->buffered; i++) count += overlaps(&thread->buffer[i], addr, size);
  return count;
}

static size_t stack_of(const void *addr) {
  return ((uintptr_t)addr - (uintptr_t)SPACE->stacks) / STACK_SIZE;
}

static void check_access(int id, const void *addr) {
  size_t owner = stack_of(addr);
  if (owner < THREADS && owner != (size_t)SPACE->current &&
      (!threads[owner].sp || (const char *)addr < threads[owner].sp))
    fail("thread %d touched a frame that thread %zu has left, at %p", id, owner, addr);
  if (heap_contains(addr)) heap_check_access(id, addr);
}

static void settle(const void *addr, size_t size, unsigned settled, unsigned reader);

/* `settled` is the set of threads whose stores are known to come later. */
static void drain_oldest(int id, unsigned settled) {
  struct thread *thread = &threads[id];
  struct store *oldest = thread->buffer;
  settle(oldest->addr, oldest->size, settled | 1U << id, 0);
  check_access(id, oldest->addr);
  memcpy(oldest->addr, &oldest->value, oldest->size);
  memmove(oldest, oldest + 1, --thread->buffered * sizeof *oldest);
  thread->buffer[thread->buffered] = (struct store){0};
}

/* Decides which of the other threads' stores to these bytes have reached memory by now. A reader's
 * own may have gone before them. */
static void settle(const void *addr, size_t size, unsigned settled, unsigned reader) {
  for (int id = 0; id < MAX_THREADS; id++) {
    unsigned pending = (settled | reader) >> id & 1 ? 0 : count_pending(&threads[id], addr, size);
    if (!pending) continue;
    unsigned late = thread_choose(pending + 1);
    if (late) TRACE("misses stores", addr, late);
    while (count_pending(&threads[id], addr, size) > late) drain_oldest(id, settled);
  }
}

void memory_drain(int id) {
  while (threads[id].buffered) drain_oldest(id, 0);
}

void memory_drain_own(const void *addr, size_t size) {
  while (count_pending(SELF, addr, size)) drain_oldest(SPACE->current, 0);
}

void memory_fence(const void *addr, bool writes, readiness *ready) {
  bool visible = addr && sharing_note(addr, writes);
  for (size_t i = 0; i < SELF->buffered; i++) visible |= sharing_is_contended(SELF->buffer[i].addr);
  SELF->loaded = (struct store){0};
  thread_step(visible, ready);
  memory_drain(SPACE->current);
}

uint64_t memory_read(const void *addr, size_t size) {
  check_access(SPACE->current, addr);
  settle(addr, size, 0, 1U << SPACE->current);
  for (size_t i = SELF->buffered; i--;) {
    const struct store *own = &SELF->buffer[i];
    if (own->addr == addr && own->size == size) return own->value;
    if (overlaps(own, addr, size)) break;
  }
  memory_drain_own(addr, size);
  return peek(addr, size);
}

bool memory_has_news(const struct thread *thread) {
  const struct store *loaded = &thread->loaded;
  if (!loaded->addr) return true;
  for (int id = 0; id < MAX_THREADS; id++)
    if (count_pending(&threads[id], loaded->addr, loaded->size)) return true;
  return peek(loaded->addr, loaded->size) != loaded->value;
}

static uint64_t load(void *addr, size_t size) {
  SELF->loaded = (struct store){0};
  thread_step(sharing_note(addr, false), NULL);
  uint64_t value = memory_read(addr, size);
  SELF->loaded = (struct store){addr, value, size};
  return value;
}

/* The first half of a read-modify-write. */
static uint64_t load_locked(void *addr, size_t size) {
  memory_fence(addr, true, NULL);
  return memory_read(addr, size);
}

static void store(void *addr, size_t size, uint64_t value, int order) {
  if (order == __ATOMIC_SEQ_CST || !SPACE->is_concurrent || stack_of(addr) < THREADS) {
    load_locked(addr, size);
    memcpy(addr, &value, size);
    return;
  }
  SELF->loaded = (struct store){0};
  thread_step(sharing_note(addr, true), NULL);
  check_access(SPACE->current, addr);
  if (SELF->buffered == BUFFER_SIZE) drain_oldest(SPACE->current, 0);
  SELF->buffer[SELF->buffered++] = (struct store){addr, value, size};
}

/* Plain accesses are taken to be free of races, except with a thread that frees the memory. */
static void access_plainly(const void *addr, size_t size) {
  if (heap_contains(addr) && !SELF->locks_held) thread_step(sharing_may_be_seized(addr), NULL);
  check_access(SPACE->current, addr);
  settle(addr, size, 0, 1U << SPACE->current);
  memory_drain_own(addr, size);
}

/* ---- What the compiler calls ---- */

#define PLAIN(size)                                                                                \
  void __tsan_read##size(void *addr) { access_plainly(addr, size); }                               \
  void __tsan_write##size(void *addr) { access_plainly(addr, size); }

#define UPDATE(bits, name, result)                                                                 \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t *addr, uint##bits##_t value) {        \
    uint##bits##_t old = (uint##bits##_t)load_locked(addr, sizeof old);                            \
    *addr = (result);                                                                              \
    TRACE(#name, addr, *addr);                                                                     \
    return old;                                                                                    \
  }

#define COMPARE(bits, name)                                                                        \
  bool __tsan_atomic##bits##_##name(uint##bits##_t *addr, uint##bits##_t *expected,                \
                                    uint##bits##_t value) {                                        \
    uint##bits##_t old = (uint##bits##_t)load_locked(addr, sizeof old);                            \
    bool equal = old == *expected;                                                                 \
    *(equal ? addr : expected) = equal ? value : old;                                              \
    TRACE(equal ? "swaps" : "fails to swap", addr, *addr);                                         \
    return equal;                                                                                  \
  }

#define ATOMIC(bits)                                                                               \
  uint##bits##_t __tsan_atomic##bits##_load(void *addr) {                                          \
    uint##bits##_t value = (uint##bits##_t)load(addr, sizeof value);                               \
    TRACE("loads", addr, value);                                                                   \
    return value;                                                                                  \
  }                                                                                                \
  void __tsan_atomic##bits##_store(void *addr, uint##bits##_t value, int order) {                  \
    store(addr, sizeof value, value, order);                                                       \
    TRACE("stores", addr, value);                                                                  \
  }                                                                                                \
  UPDATE(bits, exchange, value)                                                                    \
  UPDATE(bits, fetch_add, old + value)                                                             \
  UPDATE(bits, fetch_sub, old - value)                                                             \
  UPDATE(bits, fetch_and, (old & value))                                                           \
  UPDATE(bits, fetch_or, old | value)                                                              \
  COMPARE(bits, compare_exchange_strong)                                                           \
  COMPARE(bits, compare_exchange_weak)

PLAIN(1)
PLAIN(2)
PLAIN(4)
PLAIN(8)
PLAIN(16)
ATOMIC(8)
ATOMIC(16)
ATOMIC(32)
ATOMIC(64)

void __tsan_read_range(void *addr, size_t size) { access_plainly(addr, size); }
void __tsan_write_range(void *addr, size_t size) { access_plainly(addr, size); }

void __tsan_atomic_thread_fence(int order) {
  if (order == __ATOMIC_SEQ_CST) memory_fence(NULL, false, NULL);
}

void __tsan_atomic_signal_fence(void) {}

/* Each instrumented file calls this before any of its constructors. */
void __tsan_init(void) {
  static bool is_done;
  if (is_done) return;
  is_done = true;
  if (mmap(SPACE, sizeof *SPACE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) !=
      SPACE)
    fail("the machine's addresses are taken");
  SPACE->current = MAIN;
  sharing_init();
}
