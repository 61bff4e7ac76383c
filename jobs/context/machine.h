/* Defaults that follow the machine, or the share of it that a batch system or container grants. */
#ifndef TQ_JOBS_CONTEXT_MACHINE_H
#define TQ_JOBS_CONTEXT_MACHINE_H

#include <stdbool.h>
#include <stdint.h>

/* Half of the memory, from 256 MiB to 4 GiB: a larger cache gains little. */
int64_t tq_default_memory(int sharers);
int tq_default_threads(int sharers);

bool tq_has_nvidia_driver(void);

#endif
