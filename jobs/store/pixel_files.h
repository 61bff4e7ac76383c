/* What a pixel factor keeps beside its tiles: the order of its rows, and a copy of a user's matrix.
 */
#ifndef TQ_JOBS_STORE_PIXEL_FILES_H
#define TQ_JOBS_STORE_PIXEL_FILES_H

#include "jobs/problem/problem.h"

/* The stores must be open. */
tq_status tq_pixel_files_create(tq_problem *problem);
tq_status tq_pixel_files_read(tq_problem *problem);

/* Gives a loaded problem its matrix: the factor's own copy, `given`, or the original file. */
tq_status tq_factor_attach_matrix(tq_problem *problem, const tq_data *given);

#endif
