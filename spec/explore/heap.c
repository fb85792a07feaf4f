/* An allocator that never uses an address twice, and knows who may touch each one. Every thread has
 * a heap of its own, so that a block's address does not depend on the schedule. */
#include "machine.h"

#include <string.h>

/* A block follows a unit that holds its size. */
enum tag { UNUSED, HEADER, FREED, SHARED, PRIVATE /* plus the thread's number */ };

static size_t offset_of(const void *addr) { return (uintptr_t)addr - (uintptr_t)SPACE->heaps; }
static uint8_t *tag_of(const void *addr) {
  return (uint8_t *)SPACE->tags + offset_of(addr) / HEAP_UNIT;
}
static size_t *size_of(void *block) { return (size_t *)((char *)block - HEAP_UNIT); }
static size_t round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

bool heap_contains(const void *addr) { return offset_of(addr) < sizeof SPACE->heaps; }

void heap_check_access(int id, const void *addr) {
  size_t offset = offset_of(addr);
  int tag = offset % HEAP_SIZE < threads[offset / HEAP_SIZE].heap_used ? *tag_of(addr) : UNUSED;
  if (tag == SHARED || tag == PRIVATE + id) return;
  fail("thread %d touched %s memory, at %p", id,
       tag == FREED     ? "freed"
       : tag >= PRIVATE ? "private"
                        : "unallocated",
       addr);
}

void *__wrap_aligned_alloc(size_t alignment, size_t size) {
  char *heap = SPACE->heaps[SPACE->current];
  size_t used = SELF->heap_used, start = round_up(used + HEAP_UNIT, alignment);
  size = round_up(size ? size : 1, HEAP_UNIT);
  if (start + size > HEAP_SIZE) fail("livelock, or a case that needs a larger HEAP_SIZE");
  SELF->heap_used = start + size;
  memset(heap + used, 0xaa, start + size - used);
  memset(tag_of(heap + used), UNUSED, (start - used) / HEAP_UNIT);
  char *block = heap + start;
  *size_of(block) = size;
  *tag_of(size_of(block)) = HEADER;
  memset(tag_of(block), SHARED, size / HEAP_UNIT);
  return block;
}

void *__wrap_malloc(size_t size) { return __wrap_aligned_alloc(HEAP_UNIT, size); }

void *__wrap_calloc(size_t count, size_t size) {
  return memset(__wrap_malloc(count * size), 0, count * size);
}

size_t __wrap_malloc_usable_size(void *block) {
  thread_step(sharing_may_be_seized(block), NULL);
  heap_check_access(SPACE->current, block);
  return *size_of(block);
}

static void seize(void *block, int tag) {
  if (!heap_contains(block) || *tag_of(size_of(block)) != HEADER) fail("%p is no block", block);
  heap_check_access(SPACE->current, block);
  memory_drain_own(block, *size_of(block));
  sharing_note_seizure(block, *size_of(block));
  memset(tag_of(block), tag, *size_of(block) / HEAP_UNIT);
}

void __wrap_free(void *block) {
  if (!block) return;
  TRACE("frees", block, 0);
  seize(block, FREED);
  memset(block, 0xdd, *size_of(block));
}

void *__wrap_realloc(void *block, size_t size) {
  void *moved = __wrap_malloc(size);
  if (block) memcpy(moved, block, size < *size_of(block) ? size : *size_of(block));
  __wrap_free(block);
  return moved;
}

void make_private(void *block) { seize(block, PRIVATE + SPACE->current); }
void make_shared(void *block) { seize(block, SHARED); }

static bool is_held_by_static_data(const void *block) {
  for (uintptr_t at = (uintptr_t)static_start; at < (uintptr_t)static_end; at += sizeof block)
    if (*(void **)at == block) return true;
  return false;
}

void heap_check_leaks(void) {
  for (int id = 0; id < THREADS; id++) {
    for (size_t at = HEAP_UNIT; at < threads[id].heap_used; at += HEAP_UNIT) {
      char *block = SPACE->heaps[id] + at;
      if (tag_of(block)[-1] == HEADER && *tag_of(block) != FREED && !is_held_by_static_data(block))
        fail("leak: %zu bytes from thread %d, at %p", *size_of(block), id, (void *)block);
    }
  }
}
