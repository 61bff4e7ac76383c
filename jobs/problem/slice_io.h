/* The two ends of a solve: the right-hand sides that come in, and the solutions that go out.
 * For a scanner they are sinograms and images; for a matrix, the columns of B and X. */
#ifndef TQ_JOBS_PROBLEM_SLICE_IO_H
#define TQ_JOBS_PROBLEM_SLICE_IO_H

#include "jobs/problem/problem.h"
#include "jobs/problem/slice_partition.h"
#include "jobs/scan/sinograms.h"
#include "solvers/solve_job.h"

typedef struct tq_slice_io {
    tq_context *context;
    tq_sinograms sinograms;
    tq_reader *columns; /* instead, for a matrix */
    tq_writer *writer;
    const char *method; /* its name, for the progress */
    tq_port b, x;       /* once the output is begun, of this process's share alone */
    tq_slice_partition partition;
    bool compress; /* the output */
    bool iterated;
    bool unconverged; /* the method stops where it is told to */
    bool smoothed;    /* by a strong penalty */
    bool unmeasured;  /* the method gives no residuals */
    uint64_t hash;    /* of the input, or of a sample of it; and then: */
    uint64_t stamp;   /* of its files */
    char *history;
    double range[2];         /* that the output shows, if it has whole numbers */
    double clipped;          /* the share of its values outside that */
    tq_filter likest_filter; /* with which back-projection looks most like the method */
    bool nonnegative;

    tq_region region;    /* of the image, that the output takes */
    int64_t side;        /* of that image */
    bool solver_crops;   /* the port x takes the region alone, and not whole images */
    double volume_noise; /* if a volume is solved whole: the data's roughness, over their size */
} tq_slice_io;

/* On failure too, the study must be finished. */
tq_status tq_slice_io_of_scan(tq_context *context, const tq_data *scan,
                              const tq_scan_options *options, const tq_geometry *expected,
                              tq_slice_io *io);
/* Lets the examination keep its calibration beside the output `x`, which may be NULL. */
void tq_slice_io_keep_calibration(tq_slice_io *io, const tq_data *x);

tq_status tq_slice_io_of_columns(tq_context *context, const tq_data *b, int64_t rows, bool compress,
                                 tq_slice_io *io);

/* Sets the port of a scan, which must have the views and detectors of this geometry, and the
 * region: that of the options, or else the geometry's. */
tq_status tq_slice_io_match(tq_slice_io *io, const tq_geometry *geometry);

/* Makes the input ready, and refuses bad values before the long work. */
tq_status tq_slice_io_check(tq_slice_io *io, bool has_geometry);

/* Begins the output, or takes up the one that the same job left unfinished if it is `resumable`.
 * Takes the reference to `method`, the settings beside the problem's that decide the result. */
tq_status tq_slice_io_output(tq_slice_io *io, const tq_data *x, const tq_problem *problem,
                             json_t *method, bool resumable);

/* Reports the residuals and publishes the output, unless the call has failed. */
tq_status tq_slice_io_finish(tq_slice_io *io);

/* This process's slices, as a solver with a factor takes them. */
tq_solve_job tq_slice_io_job(tq_slice_io *io, int64_t refine);

#endif
