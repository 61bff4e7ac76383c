/* A method of reconstruction is one entry like this. method_table.c lists them. */
#ifndef TQ_JOBS_METHODS_METHOD_H
#define TQ_JOBS_METHODS_METHOD_H

#include "jobs/problem/slice_io.h"
#include "jobs/problem/smoothness.h"
#include "jobs/store/factor_cache.h"
#include "solvers/fourier/fbp.h"
#include "solvers/iterative/iterative.h"

/* The options that only some methods take. */
enum {
    TQ_TAKES_ITERATIONS = 1 << 0, /* and --tolerance, --start and --log */
    TQ_TAKES_SUBSETS = 1 << 1,
    TQ_TAKES_RELAX = 1 << 2,
    TQ_TAKES_BETA = 1 << 3,
    TQ_TAKES_PRIOR = 1 << 4,
    TQ_TAKES_FILTER = 1 << 5,
    TQ_TAKES_DESCENT = 1 << 6,
    TQ_TAKES_NONNEGATIVE = 1 << 7,
    TQ_TAKES_LAMBDA = 1 << 8,
    TQ_TAKES_REFINE = 1 << 9,
    TQ_TAKES_MATRIX = 1 << 10,
    TQ_TAKES_EDGE_OPTIONS = 1 << 11,
    TQ_TAKES_SMOOTH = 1 << 12, /* as all do that take lambda */
    TQ_TAKES_FACTOR_TOLERANCE = 1 << 13,
};

/* The state of one call of tq_recon(). */
typedef struct tq_recon_job {
    tq_context *context;
    tq_call *call;
    const tq_data *images;

    tq_recon_options options;
    tq_scan_options scan;
    tq_factor_options asked, factor; /* as given, and with the defaults filled in */
    tq_solve_options solve;
    tq_iteration_options iteration;

    const struct tq_method_entry *method;
    tq_slice_io io;
    tq_problem problem;
    bool truncated;           /* the object reaches past the detector */
    bool noisy;               /* so that least squares must blur much */
    double gridding_mismatch; /* how far the image of fbp, matched to lambda, would differ */
    tq_factor_cache cache;
    const void *method_state; /* for its own callbacks, while it runs */
} tq_recon_job;

typedef struct tq_method_entry {
    tq_method id;
    const char *name, *summary;
    unsigned takes;

    bool cpu_only;
    tq_type precision; /* unless an option gives one; by default that of the data */
    bool single_only;
    bool nonnegative;    /* always */
    bool follows_cone;   /* it reads a helical scan's own rays, not slices rebinned from them */
    bool wants_symmetry; /* for which an off-centre detector is resampled */
    bool transposes;     /* a wide matrix */
    bool models_outside; /* what the detector cuts off need not be subtracted first */
    bool adapts_lambda;  /* to the size and the noise, unless it is given */
    const tq_iterative_method *iterative;
    bool takes_volume;         /* whole; else only a narrow cone, as a fan for each slice */
    int64_t volume_iterations; /* if not 0: from FDK, at most so many, until the volume settles */

    /* These may be NULL. The first refuses values of options. The second says why the method cannot
     * take this scan, if so; auto then chooses among the others. */
    tq_status (*check)(const tq_recon_job *job);
    tq_label (*misfit)(tq_recon_job *job);

    /* The whole job in flops of a GEMM in single precision, or infinity, which will do for any
     * figure above `to_beat`. NULL if auto never takes the method. */
    double (*cost)(tq_recon_job *job, double to_beat);

    /* Begins the output, and solves all of this process's slices into it. */
    tq_status (*run)(tq_recon_job *job);
} tq_method_entry;

static inline bool tq_is_whole_cone(const tq_recon_job *job) {
    const tq_cone_scan *cone = job->io.sinograms.cone;
    return cone && !cone->fan_cosine;
}

/* Whether the image is that of least squares with the job's lambda. fbp then filters to match. */
static inline bool tq_follows_lambda(const tq_recon_job *job) {
    bool stands_in = job->options.method != job->method->id && job->method->id != TQ_METHOD_EDGES;
    return job->method->takes & TQ_TAKES_LAMBDA || job->scan.smooth > 0 || stands_in;
}

/* What multiplies the ramp, in fbp and in FDK. */
static inline tq_ramp_window tq_window_for(tq_recon_job *job) {
    tq_ramp_window window = {.filter = job->iteration.filter};
    if (job->method->takes & TQ_TAKES_FILTER && tq_follows_lambda(job))
        window.matched = tq_problem_response(&job->problem);
    return window;
}

extern const tq_method_entry tq_direct_method, tq_harmonic_method, tq_lsqr_method, tq_mlem_method,
    tq_osem_method, tq_mapem_method, tq_art_method, tq_sart_method, tq_sirt_method,
    tq_asd_pocs_method, tq_fbp_method, tq_fft_ml_method, tq_edges_method;

#endif
