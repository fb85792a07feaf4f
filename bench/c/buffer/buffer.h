/* The one bounded buffer of a process. Each contender's file defines these, and is linked with
 * main.c into a program of its own. */
#ifndef BENCH_BUFFER_H
#define BENCH_BUFFER_H

#include <stddef.h>
#include <stdint.h>

void buffer_create(size_t capacity);

/* These block while the buffer is full, or empty. */
void buffer_put(uintptr_t item);
uintptr_t buffer_take(void);

/* The workloads, each of which creates the buffer and reports. */
void measure_flow(void);
void measure_wake_up(void);

#endif
