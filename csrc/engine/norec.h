/* NOrec, after Dalessandro, Spear and Scott, "NOrec: Streamlining STM by Abolishing Ownership
 * Records": one sequence lock orders all commits, and a reader that sees it move compares the
 * values it read.
 *
 * That comparison loads the program's own memory, which may have been privatized. So it is not
 * enough for a privatizer that readers will validate; it waits for them, as under every other
 * engine (Rodriguez and Spear, "On Implementing Software Transactional Memory in the C++ Memory
 * Model").
 *
 * Sleepers are found through orecs. So while anyone waits, a commit keeps those up to date too. */
#ifndef TRAM_ENGINE_NOREC_H
#define TRAM_ENGINE_NOREC_H

#include "engine.h"

INTERNAL_EXTERN const struct engine norec_engine;

#endif
