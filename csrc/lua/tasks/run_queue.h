/* Whatever the scheduler may have to run, and the order of those that are ready. Each has a
 * numbered slot, which keeps a Lua value alive: a task's record, or a function to call once. Only
 * making a slot allocates, and nothing takes longer for there being many. */
#ifndef TRAM_LUA_TASKS_RUN_QUEUE_H
#define TRAM_LUA_TASKS_RUN_QUEUE_H

#include "../../os/array.h"
#include "../vm/compat.h"

/* Slots count from 1, and 0 is none. */
struct run_slot {
  struct task *task; /* NULL for a function */
  int next;          /* in the queue, or among the free */
  bool is_used, is_queued;
};

/* All zero is an empty one. Its address is the registry's key for the table of values. */
struct run_queue {
  ARRAY(struct run_slot) slots;
  int first, last, first_free;
  size_t used, length;
};

/* Pops a value into a new slot. */
INTERNAL int run_queue_add(lua_State *L, struct run_queue *queue, struct task *task);
INTERNAL void run_queue_remove(lua_State *L, struct run_queue *queue, int slot);
INTERNAL void run_queue_push_value(lua_State *L, const struct run_queue *queue, int slot);

/* NULL unless the slot is in use. A number may outlive its slot: a needless wake does no harm. */
INLINE struct run_slot *run_queue_find(const struct run_queue *queue, int slot) {
  bool exists = slot > 0 && (size_t)slot <= queue->slots.count;
  return exists && queue->slots.items[slot - 1].is_used ? &queue->slots.items[slot - 1] : NULL;
}

/* Queues it behind `before`, or first if that is 0; unless it is queued already. */
INTERNAL void run_queue_insert(struct run_queue *queue, int slot, int before);

INLINE void run_queue_wake(struct run_queue *queue, int slot) {
  run_queue_insert(queue, slot, queue->last);
}

/* Takes the first from a queue that has one. It may have been removed meanwhile. */
INTERNAL int run_queue_next(lua_State *L, struct run_queue *queue);

#endif
