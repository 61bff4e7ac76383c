/* A least-squares problem: where its matrix comes from, and the factor that is made of it. */
#ifndef TQ_JOBS_PROBLEM_PROBLEM_H
#define TQ_JOBS_PROBLEM_PROBLEM_H

#include "jobs/context/job.h"
#include "jobs/problem/user_matrix.h"
#include "ooc/kept.h"
#include "solvers/harmonic/block_tiles.h"
#include "solvers/system/system.h"

typedef struct tq_problem {
    tq_context *context;
    tq_factor_options options; /* with the defaults filled in */
    bool is_scanner;
    tq_geometry geometry;
    tq_user_matrix matrix;
    tq_path name;   /* of the geometry or the matrix, for messages */
    tq_path source; /* the dense matrix's file, or empty */

    const struct tq_factor_kind *kind; /* NULL for a method without a factor */
    bool shares_factor;                /* with every geometry that has the same polar model */
    tq_system system;                  /* the pixel factor */
    tq_harmonic harmonic;
    tq_kept *lasting;  /* an open factor's memory for that, or NULL */
    tq_even_turn turn; /* of the geometry, for the harmonic factor */
    uint64_t id;       /* of its factor */
    tq_path directory;
} tq_problem;

/* Takes a complete geometry or a matrix, and options from tq_take_factor_options(). A wide matrix
 * is transposed if it is to be factored. On failure too, the problem must be freed. */
tq_status tq_problem_define(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                            bool to_factor, const tq_factor_options *options, tq_problem *problem);
void tq_problem_free(tq_problem *problem);

/* Adds the problem, as it was posed, to the job's report. */
void tq_problem_report_objective(const tq_problem *problem);

/* All that decides the result: the options, and the geometry or the matrix's hash. */
json_t *tq_problem_description(const tq_problem *problem, bool with_angles);

#endif
