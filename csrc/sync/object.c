#include "object.h"

void object_free(struct shared *shared) { free(shared); }
