/* system and popen, for a thread whose signal mask is not for its children (see signals.h). */
#ifndef TRAM_OS_COMMANDS_H
#define TRAM_OS_COMMANDS_H

#include "base.h"

#include <stdio.h>

/* Unlike system, it leaves SIGINT and SIGQUIT to the process meanwhile. */
INTERNAL int command_run(const char *command);

/* The stream is for pclose. */
INTERNAL FILE *command_open(const char *command, const char *mode);

#endif
