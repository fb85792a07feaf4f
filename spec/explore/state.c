#include "state.h"

#include <string.h>
#include <sys/mman.h>

struct region {
  char *start;
  size_t size; /* a multiple of 8 */
};

enum { REGIONS = 1 + 3 * THREADS };

/* The first says where the others are. */
static struct region region(int number) {
  if (number == 0)
    return (struct region){static_start, (uintptr_t)static_end - (uintptr_t)static_start};
  int id = (number - 1) / 3;
  const struct thread *thread = &threads[id];
  char *top = SPACE->stacks[id] + STACK_SIZE, *sp = thread->sp ? thread->sp : top;
  if (number % 3 == 0) return (struct region){sp, (size_t)(top - sp)};
  if (number % 3 == 1) return (struct region){SPACE->heaps[id], thread->heap_used};
  size_t tags = thread->heap_used / HEAP_UNIT, padding = -tags % 8;
  memset(SPACE->tags[id] + tags, 0, padding);
  return (struct region){(char *)SPACE->tags[id], tags + padding};
}

char *state_save(char *copy) {
  for (int i = 0; i < REGIONS; i++) {
    struct region part = region(i);
    memcpy(copy, part.start, part.size);
    copy += part.size;
  }
  return copy;
}

void state_restore(const char *copy) {
  for (int i = 0; i < REGIONS; i++) {
    struct region part = region(i);
    memcpy(part.start, copy, part.size);
    copy += part.size;
  }
}

/* One to one in either argument. */
static uint64_t mix(uint64_t hash, const char *bytes) {
  uint64_t word;
  memcpy(&word, bytes, sizeof word);
  hash = (hash ^ word) * 0x9fb21c651e98df25;
  return hash ^ hash >> 29;
}

uint64_t state_hash(void) {
  uint64_t a = 1, b = 2, c = 3, d = 4;
  for (int i = 0; i < REGIONS; i++) {
    struct region part = region(i);
    const char *at = part.start, *end = at + part.size;
    for (; end - at >= 32; at += 32)
      a = mix(a, at), b = mix(b, at + 8), c = mix(c, at + 16), d = mix(d, at + 24);
    for (; at < end; at += 8) a = mix(a, at);
  }
  uint64_t lanes[] = {a, b, c, d, 0}, hash = 0;
  for (int i = 0; i < 5; i++) hash = mix(hash, (const char *)&lanes[i]);
  return hash;
}

void *reserve(size_t size) {
  void *memory =
      mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) fail("there is no memory for the search");
  return memory;
}

/* A slot has a hash, with one more than the budget in place of these bits. */
enum { BUDGET_BITS = 7, BUDGET_MASK = (1 << BUDGET_BITS) - 1 };

static uint64_t *visited_slot(const struct visited *visited, uint64_t hash) {
  for (size_t i = hash >> BUDGET_BITS;; i++) {
    uint64_t *slot = &visited->slots[i & (visited->capacity - 1)];
    if (!*slot || (*slot ^ hash) <= BUDGET_MASK) return slot;
  }
}

static void visited_grow(struct visited *visited) {
  struct visited old = *visited;
  visited->capacity = old.capacity ? old.capacity * 4 : 4096;
  visited->slots = reserve(visited->capacity * sizeof *old.slots);
  for (size_t i = 0; i < old.capacity; i++)
    if (old.slots[i]) *visited_slot(visited, old.slots[i]) = old.slots[i];
  if (old.slots) munmap(old.slots, old.capacity * sizeof *old.slots);
}

void visited_clear(struct visited *visited) {
  if (visited->slots) memset(visited->slots, 0, visited->capacity * sizeof *visited->slots);
  visited->count = 0;
}

bool visited_add(struct visited *visited, uint64_t hash, int budget) {
  if (visited->count >= visited->capacity / 2) visited_grow(visited);
  uint64_t *slot = visited_slot(visited, hash);
  if ((int)(*slot & BUDGET_MASK) > budget) return false;
  visited->count += !*slot;
  *slot = (hash & ~(uint64_t)BUDGET_MASK) | (uint64_t)(budget + 1);
  return true;
}
