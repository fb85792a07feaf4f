/* Which plain memory only one thread has used in transactions: its own memory. Loads there need no
 * log (see bias.h), and commits there have nobody to wait for (see privatization.h).
 *
 * A table has an entry for each cache line: nobody's, one thread's mark, or SHARING_ALL. Before a
 * thread first reads or writes there, it claims a line that is nobody's, and intrudes on one that
 * is another's. That takes three steps: the entry becomes SHARING_BUSY, which admits nobody; the
 * owner's slot counts an intrusion, and the clock ticks; and the entry becomes SHARING_ALL. So
 * whoever has locked an orec and then finds its own mark is seen by all who come to that orec
 * later. */
#ifndef TRAM_TX_SHARING_H
#define TRAM_TX_SHARING_H

#include "activity.h"

enum {
  SHARING_LINE = 64,
  SHARING_LINES = 1 << 19,
  /* A mark is a slot's number and its complement, so none is a part of another. None has the bit of
   * SLOT_SUMMONED, and nor has any entry. */
  SHARING_MARKS = 128,
  SHARING_ALL = 0x7ffe,
  SHARING_BUSY = 0x8000
};

typedef _Atomic uint16_t sharing_entry;

INTERNAL_EXTERN sharing_entry sharing_table[SHARING_LINES];

INLINE sharing_entry *sharing_of(const void *addr) {
  return &sharing_table[address_spread(addr) / SHARING_LINE % SHARING_LINES];
}

/* Gives a thread that has just taken its slot a mark. Without one it is admitted everywhere, so
 * then no thread may have one. */
INTERNAL void sharing_join(struct activity *activity, bool has_mark);

/* `notice` is a slot's, so a thread that is summoned is admitted nowhere. */
INLINE bool sharing_admits(uint16_t entry, uint64_t notice) { return !(notice & (uint16_t)~entry); }

INTERNAL void sharing_add(struct activity *activity, const void *addr);

/* Call now and then, so that only recent changes count towards making them by the block. */
INLINE void sharing_age(struct activity *activity) {
  activity->claims -= activity->claims / 128;
  activity->intrusions = 0;
}

INLINE bool sharing_is_own(const struct activity *activity, const void *addr) {
  return atomic_load(sharing_of(addr)) == activity->mark;
}

/* Whether sharing_is_own means anything. */
INLINE bool sharing_can_own(const struct activity *activity) {
  return activity->mark && activity->mark != SHARING_ALL;
}

/* Makes all lines nobody's, unless all that are used are the caller's. Call only while no other
 * thread is in an attempt on plain memory, or can begin one. */
INTERNAL void sharing_forget(const struct activity *own);

#endif
