#include "../commands.h"

int command_run(const char *command) { return system(command); }

FILE *command_open(const char *command, const char *mode) { return _popen(command, mode); }
