/* Circular, doubly linked lists whose links live inside the items. */
#ifndef TRAM_OS_LIST_H
#define TRAM_OS_LIST_H

#include "base.h"

/* A list's head, or an item's place in one. An item that is in no list points to itself. */
struct link {
  struct link *next, *previous;
};

#define LIST_EMPTY_AT(head)                                                                        \
  { &(head), &(head) }

INLINE void list_init(struct link *head) { head->next = head->previous = head; }
INLINE bool list_is_empty(const struct link *head) { return head->next == head; }

INLINE void list_append(struct link *head, struct link *item) {
  item->next = head;
  item->previous = head->previous;
  head->previous->next = item;
  head->previous = item;
}

/* Harmless on an item that is in no list. */
INLINE void list_remove(struct link *item) {
  item->previous->next = item->next;
  item->next->previous = item->previous;
  list_init(item);
}

#endif
