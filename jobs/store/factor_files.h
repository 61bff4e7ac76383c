/* The files of a factor directory. Their names carry the factor's id, so that a new factor can grow
 * beside the one that it will replace. */
#ifndef TQ_JOBS_STORE_FACTOR_FILES_H
#define TQ_JOBS_STORE_FACTOR_FILES_H

#include "jobs/store/manifest.h"

/* The public handle. */
struct tq_factor {
    tq_path directory;
};

tq_path tq_block_path(const tq_problem *problem, int block);

/* Makes the stores, with the row orders in them, and the copy of the matrix if one is kept. */
tq_status tq_factor_files_create(tq_problem *problem);

/* Opens the stores and reads the row orders. */
tq_status tq_factor_files_open(tq_problem *problem, bool writable);

/* Opens a finished factor for solving. On failure too, the problem must be freed. */
tq_status tq_factor_load(tq_context *context, const char *directory, tq_problem *problem);

/* The same as far as the manifest goes. */
tq_status tq_factor_describe(tq_context *context, const char *directory, tq_problem *problem);

/* Gives a loaded problem its matrix: the factor's own copy, `given`, or the original file. */
tq_status tq_factor_attach_matrix(tq_problem *problem, const tq_data *given);

#endif
