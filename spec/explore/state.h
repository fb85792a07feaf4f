/* States of the machine: copying them, and remembering those that have been explored. */
#ifndef EXPLORE_STATE_H
#define EXPLORE_STATE_H

#include "machine.h"

/* Returns the end of the copy. */
char *state_save(char *copy);
void state_restore(const char *copy);
uint64_t state_hash(void);

struct visited {
  uint64_t *slots;
  size_t count, capacity;
};

void visited_clear(struct visited *visited);

/* False if the state has been explored with at least that much of the bound left. */
bool visited_add(struct visited *visited, uint64_t hash, int budget);

#endif
