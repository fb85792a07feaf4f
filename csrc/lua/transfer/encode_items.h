/* The walk that writes the items of a pack. It reports failure by returning false, and may then
 * leave values on the stack. */
#ifndef TRAM_LUA_TRANSFER_ENCODE_ITEMS_H
#define TRAM_LUA_TRANSFER_ENCODE_ITEMS_H

#include "encoder.h"

/* The header's number of items, from the absolute index `first`; then all that they put off. */
INTERNAL bool encode_items(struct encoder *e, int first);

#endif
