/* Defaults that follow the machine, or the share of it that a batch system or container grants. */
#ifndef TQ_JOBS_CONTEXT_MACHINE_H
#define TQ_JOBS_CONTEXT_MACHINE_H

#include <stdbool.h>
#include <stdint.h>

/* Half of the memory, from 256 MiB to 4 GiB: a larger cache gains little. Less under `ulimit`. */
int64_t tq_default_memory(int sharers, int threads);
int tq_default_threads(int sharers);

/* The cores that this process is bound to; and whether that leaves it fewer than its threads, or
 * than its share, or a single one of several, as mpirun does by default for two ranks. */
int tq_allowed_cores(void);
bool tq_is_bound_too_tightly(int sharers, int threads);

bool tq_has_nvidia_driver(void);

#endif
