#include "operation.h"

NOINLINE int operation_run(const struct operation *operation) {
  return operation_run_inline(*operation);
}
