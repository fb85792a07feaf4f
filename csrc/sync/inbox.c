#include "inbox.h"

#include "spin.h"

void inbox_init(struct inbox *inbox) {
  *inbox = (struct inbox){0};
  pthread_mutex_init(&inbox->mutex, NULL);
  list_init(&inbox->ready);
}

void inbox_close(struct inbox *inbox) {
  pthread_mutex_lock(&inbox->mutex);
  doorbell_close(&inbox->doorbell);
  pthread_mutex_unlock(&inbox->mutex);
  ARRAY_FREE(inbox->timers);
}

static void inbox_ring_locked(struct inbox *inbox) {
  if (!(parker_signals(&inbox->parker) & PARKER_WOKEN)) parker_signal(&inbox->parker, PARKER_WOKEN);
  doorbell_ring(&inbox->doorbell);
}

void inbox_ring(void *arg) {
  struct inbox *inbox = arg;
  pthread_mutex_lock(&inbox->mutex);
  inbox_ring_locked(inbox);
  pthread_mutex_unlock(&inbox->mutex);
}

int inbox_open_doorbell(struct inbox *inbox, int *fd) {
  pthread_mutex_lock(&inbox->mutex);
  int error = inbox->doorbell.is_open ? 0 : doorbell_open(&inbox->doorbell);
  if (parker_signals(&inbox->parker) & PARKER_WOKEN) doorbell_ring(&inbox->doorbell);
  *fd = inbox->doorbell.read_fd;
  pthread_mutex_unlock(&inbox->mutex);
  return error;
}

/* ---- The heap of deadlines ---- */

static void timers_place(struct inbox *inbox, size_t place, struct posting *posting) {
  inbox->timers.items[place] = posting;
  posting->timer = place + 1;
}

/* Fills the hole at `place` with the posting, moving others up or down as it needs. */
static void timers_settle(struct inbox *inbox, size_t place, struct posting *posting) {
  struct posting **heap = inbox->timers.items;
  nanos_t deadline = posting->nap.deadline;
  for (; place && heap[(place - 1) / 2]->nap.deadline > deadline; place = (place - 1) / 2)
    timers_place(inbox, place, heap[(place - 1) / 2]);
  for (size_t child; (child = 2 * place + 1) < inbox->timers.count; place = child) {
    if (child + 1 < inbox->timers.count &&
        heap[child + 1]->nap.deadline < heap[child]->nap.deadline)
      child++;
    if (heap[child]->nap.deadline >= deadline) break;
    timers_place(inbox, place, heap[child]);
  }
  timers_place(inbox, place, posting);
}

static void timers_remove(struct inbox *inbox, struct posting *posting) {
  if (!posting->timer) return;
  struct posting *last = inbox->timers.items[--inbox->timers.count];
  if (last != posting) timers_settle(inbox, posting->timer - 1, last);
  posting->timer = 0;
}

/* ---- Postings ---- */

/* All under the mutex, which posting_end takes, so that neither goes away meanwhile. */
static void posting_rouse(struct nap *nap, uint32_t signal) {
  struct posting *posting = CONTAINER_OF(nap, struct posting, nap);
  struct inbox *inbox = posting->inbox;
  pthread_mutex_lock(&inbox->mutex);
  parker_signal(&nap->parker, signal);
  if (list_is_empty(&posting->among_ready)) list_append(&inbox->ready, &posting->among_ready);
  inbox_ring_locked(inbox);
  pthread_mutex_unlock(&inbox->mutex);
}

int posting_begin(struct posting *posting, struct inbox *inbox, const void *line, tram_tx *tx) {
  posting->nap.rouse = posting_rouse;
  posting->nap.line = line;
  posting->inbox = inbox;
  list_init(&posting->among_ready);
  inbox->postings++;
  bool has_room = ARRAY_RESERVE(inbox->timers, 1);
  int error = nap_begin(&posting->nap, tx, has_room ? 0 : TRAM_ENOMEM);
  if (error) {
    posting_end(posting, tx);
  } else if (posting->nap.sleeps && posting->nap.deadline != NEVER) {
    timers_settle(inbox, inbox->timers.count++, posting);
  }
  return error;
}

void posting_end(struct posting *posting, tram_tx *tx) {
  struct inbox *inbox = posting->inbox;
  nap_end(&posting->nap, tx);
  timers_remove(inbox, posting);
  inbox->postings--;
  pthread_mutex_lock(&inbox->mutex);
  list_remove(&posting->among_ready);
  pthread_mutex_unlock(&inbox->mutex);
}

void posting_pass_turn(struct posting *posting, tram_tx *tx) {
  if (!atomic_load(&posting->nap.sleeper.claimed)) return;
  enrolment_end(&posting->nap.enrolment, &tx->wakers.turn);
  wakers_pass_turn(&tx->wakers);
}

static struct posting *inbox_next_roused(struct inbox *inbox) {
  struct posting *posting = NULL;
  pthread_mutex_lock(&inbox->mutex);
  if (!list_is_empty(&inbox->ready)) {
    posting = CONTAINER_OF(inbox->ready.next, struct posting, among_ready);
    list_remove(&posting->among_ready);
  }
  if (list_is_empty(&inbox->ready)) {
    parker_clear(&inbox->parker, PARKER_WOKEN);
    doorbell_silence(&inbox->doorbell);
  }
  pthread_mutex_unlock(&inbox->mutex);
  return posting;
}

struct posting *inbox_next(struct inbox *inbox) {
  struct posting *posting =
      parker_signals(&inbox->parker) & PARKER_WOKEN ? inbox_next_roused(inbox) : NULL;
  if (posting || !inbox->timers.count || inbox_deadline(inbox) > clock_now()) return posting;
  posting = inbox->timers.items[0];
  timers_remove(inbox, posting);
  return posting;
}

static bool inbox_has_rung(void *inbox) {
  return parker_signals(&((struct inbox *)inbox)->parker) & PARKER_WOKEN;
}

bool inbox_spin(struct inbox *inbox) {
  return inbox_has_rung(inbox) ||
         spin_until(inbox_has_rung, inbox, inbox_deadline(inbox), &inbox->spin_misses);
}
