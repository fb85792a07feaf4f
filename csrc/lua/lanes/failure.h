/* Failures of lanes, tasks and jobs, and the list of those that nobody has seen.
 *
 * Anyone who holds an outcome may yet join it. So a lane's failure is printed only when the last of
 * them lets go, or when the process exits. A job's is never printed, but stays listed a while. */
#ifndef TRAM_LUA_LANES_FAILURE_H
#define TRAM_LUA_LANES_FAILURE_H

#include "../../data/promise.h"
#include "../vm/compat.h"

struct failure {
  struct failure_note note; /* counted by the outcomes that it is attached to */
  struct link among_listed;
  bool is_printed;
  char *text; /* the error and its traceback; NULL if memory ran out */
  char who[];
};

/* An unlisted one, of "`kind` '`name`'"; or NULL. `name` may be NULL. */
INTERNAL struct failure *failure_new(const char *kind, const char *name, bool is_printed);

/* Takes over `text`, which may be NULL. */
INTERNAL void failure_list(struct failure *failure, char *text);

/* For one that has been reported in another way. */
INTERNAL void failure_unlist(struct failure *failure);

/* Makes a join of `outcome` count as seeing it. Call before that is rejected. */
INTERNAL void failure_attach(struct failure *failure, tram_promise *outcome);

INLINE const char *failure_text(const struct failure *failure) {
  return failure->text ? failure->text : "not enough memory";
}

/* A line for each that is listed and unseen, from malloc; or NULL. */
INTERNAL char *failure_describe_all(void);

/* ---- Taking an error out of its state ---- */

/* Both parts are owned, and either is missing if memory ran out. */
struct caught {
  value_t results; /* a list: the error, or its text if it cannot cross; and its traceback */
  char *text;
};

/* After this, failure_catch cannot raise. */
INTERNAL void failure_prepare(lua_State *L);

/* For the error on top of the stack, which traceback_note has seen. It stays there. */
INTERNAL struct caught failure_catch(lua_State *L, bool is_job);

#endif
