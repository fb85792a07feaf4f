/* Chooses the workload for a bounded buffer. */
#include <string.h>

#include "../harness.h"
#include "buffer.h"

int main(int argc, char **argv) {
  const char *workload = bench_init(argc, argv);
  if (strcmp(workload, "buffer") == 0)
    measure_flow();
  else if (strcmp(workload, "wake_up") == 0)
    measure_wake_up();
  else
    bench_fail("the workloads are buffer and wake_up");
  return 0;
}
