/* The files of a factor directory. Their names carry the factor's id, so that a new factor can grow
 * beside the one that it will replace. */
#ifndef TQ_JOBS_STORE_FACTOR_FILES_H
#define TQ_JOBS_STORE_FACTOR_FILES_H

#include "jobs/store/manifest.h"

/* The public handle. */
struct tq_factor {
    tq_path directory;
    tq_kept kept;          /* of a harmonic factor, from one call to the next */
    _Atomic bool is_taken; /* by a call; one that runs beside it goes without */
};

tq_path tq_block_path(const tq_problem *problem, int block);

/* Makes the stores, and whatever else the kind keeps, durably. */
tq_status tq_factor_files_create(tq_problem *problem);

tq_status tq_factor_files_open(tq_problem *problem, bool writable);

/* Opens a finished factor for solving. On failure too, the problem must be freed. */
tq_status tq_factor_load(tq_context *context, const char *directory, tq_problem *problem);

/* The same as far as the manifest goes. */
tq_status tq_factor_describe(tq_context *context, const char *directory, tq_problem *problem);

/* The units of the factor that are safe on disk, and all of them. */
typedef struct tq_factor_progress {
    int64_t done, all;
} tq_factor_progress;
tq_factor_progress tq_progress_of(tq_problem *problem);

/* Unlike that, this is safe after a plan that has failed. */
bool tq_has_committed(const tq_problem *problem);

#endif
