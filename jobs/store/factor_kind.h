/* What differs between the kinds of factor. Making, resuming, caching and repairing them does not.
 */
#ifndef TQ_JOBS_STORE_FACTOR_KIND_H
#define TQ_JOBS_STORE_FACTOR_KIND_H

#include "jobs/problem/problem.h"
#include "solvers/direct/forecast.h"
#include "solvers/solve_job.h"

/* One tile store of a factor, and how far it is computed. */
typedef struct tq_factor_part {
    tq_store *store;
    int64_t bytes;
    int64_t *committed, units;
} tq_factor_part;

typedef tq_status tq_commit_fn(void *problem);

typedef struct tq_factor_kind {
    const char *name; /* of its method */

    const char *unit; /* of progress, for people */

    /* Lays the factor out, without files. */
    tq_status (*plan)(tq_problem *problem, tq_form form);
    int (*parts)(const tq_problem *problem);
    tq_factor_part (*part)(tq_problem *problem, int k);
    int64_t (*disk)(const tq_problem *problem);
    double (*flops)(const tq_problem *problem);
    tq_needs (*needs)(const tq_problem *problem);
    tq_needs (*solve_needs)(const tq_problem *problem, const tq_solve_job *job);
    tq_status (*forecast)(const tq_problem *problem, tq_forecast *forecast);
    void (*report)(const tq_problem *problem);

    /* Its members of the manifest, and back. `identity` gives those of "problem" that are its own,
     * which tell factors apart, and may be NULL. */
    int (*version)(const tq_problem *problem); /* of the format */
    json_t *(*identity)(const tq_problem *problem);
    json_t *(*save)(const tq_problem *problem);
    tq_status (*load)(const json_t *manifest, tq_problem *problem);

    /* Once the stores are made, or opened. These may be NULL. */
    tq_status (*after_create)(tq_problem *problem), (*after_open)(tq_problem *problem);

    /* The leader prepares, which may be NULL. Then every rank computes; the others without
     * `commit`. */
    tq_status (*prepare)(tq_problem *problem);
    tq_status (*compute)(tq_problem *problem, tq_commit_fn *commit);
    void (*warn)(const tq_problem *problem); /* of a finished factor's weakness; may be NULL */

    tq_status (*solve)(tq_problem *problem, const tq_solve_job *job, const tq_data *matrix);

    /* Reads and counts a part's records. At a damaged one it fails, and takes back `committed`. */
    tq_status (*scan)(tq_problem *problem, int k, int64_t *records);
    /* Tests the numbers. Gives an error, and the size that rounding alone would give it. */
    tq_status (*check)(const tq_problem *problem, bool with_matrix, double *error,
                       double *expected);
} tq_factor_kind;

extern const tq_factor_kind tq_pixel_kind, tq_harmonic_kind;

static inline tq_status tq_fail_damaged(tq_call *call, const char *path, const char *cause) {
    return tq_fail(
        call, TQ_ERR_CORRUPT,
        "%s is damaged: %s; restore the factor from a copy, or compute it again with --force", path,
        cause);
}

#endif
