/* The hardware engine's software path, which is the lazy engine. */
#include "lazy.h"

INTERNAL_DEFINE const struct engine htm_engine = {
    .name = "htm", .read = lazy_read_fully, .validate = lazy_validate};
