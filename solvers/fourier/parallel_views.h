/* Any scan as views of parallel beams, and their unfiltered back-projection onto slices.
 *
 * A view gives each slice a table: the value of every bin on a few lines across the image, called
 * nodes. Between the nodes the value is interpolated along the ray. A flat scan needs one node; in
 * a helical one, the detector row that meets the slice changes slowly along the ray. */
#ifndef TQ_SOLVERS_FOURIER_PARALLEL_VIEWS_H
#define TQ_SOLVERS_FOURIER_PARALLEL_VIEWS_H

#include "base/port.h"
#include "matgen/helix.h"
#include "runtime/runtime.h"
#include "solvers/fourier/gridding.h"

enum { TQ_BIN_RUN = 16 };

/* A point at which the detector is sampled. Those of one bin are averaged. */
typedef struct tq_tap {
    int32_t left, right; /* detectors; left is negative off the detector */
    float beyond;        /* the weight of the right one */
    double gamma;        /* the fan angle, in degrees */
} tq_tap;

/* On node m, bin k's ray is first + m * per_node + k * per_bin past its point nearest the axis. */
typedef struct tq_nodes {
    float first, per_node, per_bin;
} tq_nodes;

typedef struct tq_parallel_views tq_parallel_views;

typedef struct tq_view_source {
    /* Gets ready for these slices, on the calling thread. */
    tq_status (*load)(tq_parallel_views *parallel, int64_t first, int count);
    /* Fills table[node][bin], times the view's weight, for one of them. */
    void (*tabulate)(const tq_parallel_views *parallel, int64_t view, int slice, tq_nodes nodes,
                     float *table, void *workspace);
    void (*close)(tq_parallel_views *parallel);
} tq_view_source;

struct tq_parallel_views {
    tq_runtime *runtime;
    const tq_geometry *image;
    int batch;

    int64_t views;
    double *angle, *weight; /* degrees, and radians */
    int64_t bins;           /* whole runs centred on the axis, or a parallel scan's own detectors */
    double spacing, center;
    int nodes, taps_per_bin;
    tq_tap *tap;     /* NULL if the bins are the detectors */
    double ray, box; /* the widths of a detector at the axis, and of a bin's taps */
    bool flat;

    const tq_view_source *source;
    void *self;
    int64_t workspace; /* the source's, in bytes */
    /* For tq_back_project(): images that the workers add to; or a gridder, and the slice it is at.
     */
    double *partial;
    tq_gridder *gridder;
    float *gridding_work;
    int slice;
};

/* These two take the fields above `views`. On failure too, the beams must be closed. */
tq_status tq_views_of_sinograms(tq_parallel_views *parallel, const tq_port *sinograms);

/* The slices are those of `range` among the geometry's. `later` bytes of the budget stay free. */
tq_status tq_views_of_helix(tq_parallel_views *parallel, const tq_geometry *helical,
                            const tq_cone_port *scan, tq_range range, int64_t later);
void tq_views_close(tq_parallel_views *parallel);

/* The bytes that a worker needs. */
int64_t tq_views_workspace(const tq_parallel_views *parallel);

/* One parallel view of a fan's sinogram, which need not be among those loaded. */
void tq_regroup_fan(const tq_parallel_views *parallel, const double *sinogram, int64_t view,
                    float *bins);

/* The views, as a gridder takes them. The response is left to the caller. */
tq_gridding tq_gridding_of(const tq_parallel_views *parallel);

/* The factor by which the taps weaken a wave of this many radians a unit of length. */
double tq_tap_response(const tq_parallel_views *parallel, double frequency);

/* Has a flat scan back-projected by gridding, with `gain` on each frequency, in radians a pixel. */
typedef double tq_gain_fn(const void *self, double frequency);
tq_status tq_views_use_gridding(tq_parallel_views *parallel, tq_gain_fn *gain, const void *self);

/* image(x) = the sum over the views of weight * p(x . n) / pixel size. Needs a phase. */
tq_status tq_back_project(tq_parallel_views *parallel, int64_t first, int count, double *images);

/* For the sources. Chooses the bins, and allocates `views` views spread evenly over half a turn. */
tq_status tq_views_open(tq_parallel_views *parallel, const tq_geometry *detector, int64_t views);

static inline double tq_bin_position(const tq_parallel_views *parallel, int64_t bin) {
    return (double)(2 * bin + 1 - parallel->bins) / 2 * parallel->spacing;
}

#endif
