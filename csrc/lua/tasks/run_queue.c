#include "run_queue.h"

#include "../../include/tram.h"
#include "../vm/raise.h"

#include <limits.h>

enum { RUN_QUEUE_KEPT = 256 }; /* the slots that an empty one may keep */

/* Adds a free slot. A finalizer may run only while the table is being made. */
static void run_queue_grow(lua_State *L, struct run_queue *queue) {
  if (!queue->slots.count) {
    lua_newtable(L);
    if (queue->slots.count)
      lua_pop(L, 1);
    else
      lua_rawsetp(L, LUA_REGISTRYINDEX, queue);
  }
  if (queue->slots.count == INT_MAX || !ARRAY_RESERVE(queue->slots, 1))
    raise_status(L, TRAM_ENOMEM);
  lua_rawgetp(L, LUA_REGISTRYINDEX, queue);
  lua_pushboolean(L, false);
  lua_rawseti(L, -2, (int)queue->slots.count + 1);
  lua_pop(L, 1);
  *ARRAY_PUSH(queue->slots) = (struct run_slot){.next = queue->first_free};
  queue->first_free = (int)queue->slots.count;
}

/* Pops it. The table has that key already. */
static void run_queue_set_value(lua_State *L, const struct run_queue *queue, int slot) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, queue);
  lua_insert(L, -2);
  lua_rawseti(L, -2, slot);
  lua_pop(L, 1);
}

int run_queue_add(lua_State *L, struct run_queue *queue, struct task *task) {
  if (!queue->first_free) run_queue_grow(L, queue);
  int slot = queue->first_free;
  queue->first_free = queue->slots.items[slot - 1].next;
  queue->slots.items[slot - 1] = (struct run_slot){.task = task, .is_used = true};
  queue->used++;
  run_queue_set_value(L, queue, slot);
  return slot;
}

static void run_queue_free(lua_State *L, struct run_queue *queue, int slot) {
  queue->slots.items[slot - 1].next = queue->first_free;
  queue->first_free = slot;
  if (--queue->used || queue->slots.count <= RUN_QUEUE_KEPT) return;
  ARRAY_FREE(queue->slots);
  queue->first_free = 0;
  lua_pushnil(L);
  lua_rawsetp(L, LUA_REGISTRYINDEX, queue);
}

void run_queue_remove(lua_State *L, struct run_queue *queue, int slot) {
  struct run_slot *place = run_queue_find(queue, slot);
  if (!place) return;
  place->is_used = false;
  lua_pushboolean(L, false);
  run_queue_set_value(L, queue, slot);
  if (!place->is_queued) run_queue_free(L, queue, slot);
}

void run_queue_push_value(lua_State *L, const struct run_queue *queue, int slot) {
  lua_rawgetp(L, LUA_REGISTRYINDEX, queue);
  lua_rawgeti(L, -1, slot);
  lua_remove(L, -2);
}

void run_queue_insert(struct run_queue *queue, int slot, int before) {
  struct run_slot *place = run_queue_find(queue, slot);
  if (!place || place->is_queued) return;
  int *link = before ? &queue->slots.items[before - 1].next : &queue->first;
  place->next = *link;
  place->is_queued = true;
  *link = slot;
  if (!place->next) queue->last = slot;
  queue->length++;
}

int run_queue_next(lua_State *L, struct run_queue *queue) {
  int slot = queue->first;
  struct run_slot *place = &queue->slots.items[slot - 1];
  place->is_queued = false;
  if (!(queue->first = place->next)) queue->last = 0;
  queue->length--;
  if (!place->is_used) run_queue_free(L, queue, slot);
  return slot;
}
