/* Switching threads matters only before an access that conflicts with another thread's. This learns
 * which words have such accesses, in any execution of the case. The search is repeated until it has
 * taught this nothing new. */
#include "machine.h"

enum { WORD = 4 };

/* Sets of threads. */
struct users {
  uint8_t all, writers, seizers;
};

static struct users *users;

static size_t static_size(void) { return (uintptr_t)static_end - (uintptr_t)static_start; }

void sharing_init(void) { users = reserve((sizeof *SPACE + static_size()) / WORD * sizeof *users); }

static struct users *users_of(const void *addr) {
  size_t offset = (uintptr_t)addr - (uintptr_t)SPACE;
  if (offset < sizeof *SPACE) return &users[offset / WORD];
  offset = (uintptr_t)addr - (uintptr_t)static_start;
  if (offset >= static_size()) fail("an access to %p, which is outside the program", addr);
  return &users[(sizeof *SPACE + offset) / WORD];
}

static bool is_contended(const struct users *word) {
  return word->writers && (word->all & (word->all - 1));
}

bool sharing_is_contended(const void *addr) { return is_contended(users_of(addr)); }

bool sharing_note(const void *addr, bool writes) {
  if (!SPACE->is_concurrent) return false;
  struct users *word = users_of(addr);
  if (is_contended(word)) return true;
  word->all |= 1 << SPACE->current;
  word->writers |= writes << SPACE->current;
  return is_contended(word) && (SPACE->sharing_grew = true);
}

void sharing_note_seizure(const void *addr, size_t size) {
  for (size_t offset = 0; SPACE->is_concurrent && offset < size; offset += WORD) {
    struct users *word = users_of((const char *)addr + offset);
    if (!(word->seizers >> SPACE->current & 1)) SPACE->sharing_grew = true;
    word->seizers |= 1 << SPACE->current;
    sharing_note((const char *)addr + offset, true);
  }
}

bool sharing_may_be_seized(const void *addr) {
  return users_of(addr)->seizers & ~(1 << SPACE->current);
}
