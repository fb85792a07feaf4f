/* What a case is, and what it can use besides tram.h. */
#ifndef EXPLORE_CASES_H
#define EXPLORE_CASES_H

#include "../../csrc/include/tram.h"

#include <stdbool.h>
#include <stdlib.h>

enum { MAX_THREADS = 3, NO_BOUND = 100 };

/* Words this far apart share an orec: see limits.txt. */
enum { ORECS_SPAN = 1024 };

/* What each thread has done before the case starts. */
enum history {
  SETTLED,  /* a transaction */
  UNFENCED, /* one that did not look at the others, so that they still enter without a fence */
  NEW       /* nothing: it has no descriptor */
};

struct scenario {
  const char *name;
  int quick_bound, full_bound;
  void (*threads[MAX_THREADS])(void);
  void (*set_up)(void), (*check)(void); /* on a thread of their own; may be NULL */
  enum history history;
  /* Whether threads can have memory of their own; each starts with its word of `spare`. Otherwise
   * their history leaves all memory shared, and no attempt is biased. */
  bool owns;
  void (*prelude)(void); /* the first thread runs it alone, after every history; may be NULL */
};

#define OWNING(first) .owns = true, .prelude = (first)

/* Each ends with a case that has no name. */
extern const struct scenario engine_cases[], waiting_cases[], sleeper_cases[], memory_cases[],
    ownership_cases[], privatization_cases[], alone_cases[];

/* The cases' variables. The objects are released at the end, and then nothing may be left. */
extern struct scene {
  _Alignas(ORECS_SPAN) tram_word x; /* so that these have the same orecs in every build */
  tram_word y, z, spare[3];
  tram_word *node;
  tram_deferrable deferrable;
  tram_queue *queue;
  tram_semaphore *semaphore;
  tram_lock *lock;
  tram_cond *cond;
  tram_table *table;
  struct var *var;
  tram_tx *descriptors[MAX_THREADS];
  /* These are a case's notes. Using them is no step, so they may not synchronize anything. */
  tram_word seen[MAX_THREADS];
  int runs[MAX_THREADS], count;
  _Alignas(ORECS_SPAN) tram_word twin; /* of x */
} scene;

/* Prints the message and the schedule, and ends the process. */
__attribute__((noreturn, format(printf, 1, 2))) void fail(const char *format, ...);

#define CHECK(condition) ((condition) ? (void)0 : fail("%s: not true: %s", __func__, #condition))
#define OK(call) CHECK((call) == 0)

static inline void atomically(tram_body *body, void *arg) { OK(tram_atomic(body, arg)); }

static inline void without_waiting(tram_body *body, void *arg) {
  OK(tram_atomic_with(&(tram_options){.flags = TRAM_NO_PRIVATIZE}, body, arg));
}

static inline int increment(tram_tx *tx, void *word) {
  tram_store(tx, word, tram_load(tx, word) + 1);
  return 0;
}

int thread_number(void);

static inline void raise_own(void) { atomically(increment, &scene.spare[thread_number()]); }

/* A step at which the thread may be preempted. */
void let_others_run(void);

/* A timeout that may be up at any later reading of the clock, or at any point of a sleep. */
double some_timeout(void);

/* Between these two, it is a failure for another thread to touch a block from malloc. */
void make_private(void *block);
void make_shared(void *block);

/* Blocks until the thread's last atomic load could have another result. */
void wait_for_store(void);

/* Zeroed memory that is no part of a state. */
void *reserve(size_t size);

/* ---- subject.c ---- */

void library_prepare(void);
tram_tx *library_descriptor(void);
void library_cancel(tram_tx *descriptor);
void library_reclaim(void);
int library_most_attempts(void);

/* As when Lua's transaction calls C: the outermost scope is not one for plain memory. */
int library_host(tram_body *body, void *arg);

/* A variable as Lua has them, at 0. The relation is ">=" or "~=". */
struct var *library_var(void);
void library_set(struct var *var, int value);
int library_wait_until(struct var *var, const char *relation, int bound, double timeout);

/* As Lua's put_all, of two items. */
int library_put_pair(tram_queue *queue);

/* What a thread does when its limbo is full. */
void library_flush(void);

/* As Lua's lock:subscribe, which makes no provision for plain stores. */
void library_subscribe(tram_tx *tx, tram_lock *lock);

/* Sleeps at the queue's gate with no attempt, as a task does that found the queue empty earlier. */
void library_await_item(tram_queue *queue);

/* The next transaction acts as one that has slept already. */
void library_note_sleep(void);

/* tram_stat would first free what it could. */
size_t library_objects(void);

bool library_is_sweeping(tram_table *table);

/* Every line becomes shared, and the thread's attempts go without bias. */
void library_share_all(void);

/* These put the thread where a long run would: its next change to the sharing table is of a block;
 * its next attempt starts late; its next commit seeks solitude, or follows that up. */
void library_change_blocks(void);
void library_start_late(void);
void library_review_next_commit(void);

/* Whether the thread's engine has own memory, answers and solitude. */
bool library_has_short_cuts(void);
bool library_has_solitude(void);

/* As a waiting commit does; and blocks until one has. */
void library_summon(tram_tx *descriptor);
void library_await_summons(tram_tx *tx);

/* As a Lua finalizer does that uses Tram in the middle of a body. */
void library_interrupt(tram_tx *tx);

/* As if another thread had used Tram and ended. */
void library_admit_passer_by(void);

/* What libtram-itm does: when it is loaded, for a block that writes, for one that runs code without
 * barriers, and around one that needs no transaction. */
void library_connect(void);
void library_in_place(tram_body *body, void *arg);
void library_exclusively(tram_body *body, void *arg);
bool library_begin_alone(void);
void library_end_alone(void);

#endif
