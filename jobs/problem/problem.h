/* A least-squares problem: where its matrix comes from, and the system made of it. */
#ifndef TQ_JOBS_PROBLEM_PROBLEM_H
#define TQ_JOBS_PROBLEM_PROBLEM_H

#include "jobs/context/job.h"
#include "jobs/problem/user_matrix.h"
#include "solvers/system/system.h"

/* The default with a geometry. Measured scans need it: see docs/methods.md. */
#define TQ_DEFAULT_LAMBDA 0.03

/* Indexed by the public enums; each list ends with NULL. */
extern const char *const tq_precision_names[],
    *const tq_penalty_names[], *const tq_form_names[], *const tq_symmetry_names[];

typedef struct tq_problem {
    tq_context *context;
    tq_factor_options options; /* with the defaults filled in */
    bool is_scanner;
    tq_geometry geometry;
    tq_matrix matrix;
    tq_path name;   /* of the geometry or the matrix, for messages */
    tq_path source; /* the dense matrix's file, or empty */
    tq_system system;

    uint64_t id; /* of its factor */
    tq_path directory;
} tq_problem;

tq_status tq_take_scan_options(tq_call *call, const tq_scan_options *theirs, tq_scan_options *ours);
tq_status tq_take_factor_options(tq_call *call, const tq_factor_options *theirs, bool scanner,
                                 tq_factor_options *ours);

/* Takes a complete geometry or a matrix, and options from tq_take_factor_options(). A wide matrix
 * is transposed if it is to be factored. On failure too, the problem must be freed. */
tq_status tq_problem_define(tq_context *context, const tq_geometry *geometry, const tq_data *matrix,
                            bool to_factor, const tq_factor_options *options, tq_problem *problem);

/* The same from what the public functions are given. */
tq_status tq_problem_from_user(tq_context *context, const tq_geometry *geometry,
                               const tq_data *matrix, const tq_factor_options *options,
                               tq_problem *problem);

/* Makes the system afresh, without a plan, from the geometry or the matrix. */
tq_status tq_problem_reset(tq_problem *problem, unsigned allowed_group);
tq_status tq_problem_plan(tq_problem *problem, tq_form form);
void tq_problem_free(tq_problem *problem);

/* The bytes of its factor. The tiles must be placed. */
int64_t tq_problem_disk(const tq_problem *problem);

/* Add to the job's report: the problem as it was posed; and that with its plan. */
void tq_problem_report_objective(const tq_problem *problem);
void tq_problem_report(const tq_problem *problem);

#endif
