/* The command that reconstructs a scan as it was checked, quoted for a shell. */
#ifndef TQ_JOBS_LOOK_NEXT_COMMAND_H
#define TQ_JOBS_LOOK_NEXT_COMMAND_H

#include "jobs/look/first_look.h"

/* Free it with free(). NULL if memory ran out. The geometry may be NULL. */
char *tq_next_command(const tq_look *look, const tq_data *scan, const tq_geometry *described);

#endif
