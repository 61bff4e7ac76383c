/* One slice's part in minimising |A x - b|^2 / 2 + the weighted variation of x. This is ADMM in
 * its primal-dual form (Chambolle and Pock 2011), where a filter M can stand in for the inverse of
 * A A' + mu without moving the minimiser:
 *
 *     x+ = denoise(x + A'y)
 *     y+ = y + M (b - A (2 x+ - x) - mu y)
 *
 * Both are then over-relaxed. docs/edges.md has the story. */
#ifndef TQ_SOLVERS_EDGES_EDGE_STEP_H
#define TQ_SOLVERS_EDGES_EDGE_STEP_H

#include "solvers/edges/edge_weights.h"
#include "solvers/edges/total_variation.h"
#include "solvers/edges/view_filter.h"
#include "solvers/fourier/gridded_projector.h"

#define TQ_EDGE_RELAXATION 1.5F

enum { TQ_HELD_OUT = 5 };

/* What all slices share. */
typedef struct tq_edge_model {
    tq_runtime *runtime;
    const tq_geometry *g;
    bool nonnegative;
    int64_t workers;                 /* that a slice can expect to have */
    tq_gridded_projector *projector; /* NULL for a volume, which has an operator */
    tq_view_filter filter;
    tq_denoising denoising;
} tq_edge_model;

/* Takes the first four fields. On failure too, it must be closed. */
tq_status tq_edge_model_open(tq_edge_model *model);
void tq_edge_model_close(tq_edge_model *model);

typedef struct tq_edge_slice {
    tq_edge_weights weights;
    float *image;                  /* receives 2 x+ - x from a step, and x at the end */
    float *state;                  /* starts with b, in which rays without weight are NaN */
    const float *inflow, *outflow; /* from the next slice, and to the one before; may be NULL */
    bool holds_out;                /* one view in TQ_HELD_OUT */
} tq_edge_slice;

int64_t tq_edge_state_floats(const tq_geometry *geometry);
/* The bytes that each worker needs, and the values of the `work` below. */
int64_t tq_edge_workspace(const tq_edge_model *model);
int64_t tq_edge_work_floats(const tq_edge_model *model);

/* Scales the filter so that the iteration converges. Must come before the steps. */
void tq_calibrate_filter(tq_edge_model *model, const tq_edge_slice *spare, float *work);

/* From b alone. */
void tq_edge_begin(const tq_edge_model *model, const tq_edge_slice *slice, float *work);

/* One iteration, of which `done` came before. Returns the relative change of x. */
double tq_edge_step(const tq_edge_model *model, const tq_edge_slice *slice, int64_t done,
                    float *work);

/* The last iteration, which leaves the image in the geometry's units. Returns |A x - b| / |b|. */
double tq_edge_finish(const tq_edge_model *model, const tq_edge_slice *slice, float *work);

/* Instead of that, for a slice that holds views out: how badly it predicts them. */
double tq_held_out_misfit(const tq_edge_model *model, const tq_edge_slice *slice, float *work);

/* ---- The parts of a step that need no projector -------------------------------------------- */

/* One sinogram of each. `residual` is b - A (2 x+ - x), which a step uses up. */
typedef struct tq_edge_rays {
    float *b, *y, *residual;
    bool *bad;
} tq_edge_rays;

/* From b, in which bad rays are NaN. It is divided by the weights' unit. */
void tq_begin_dual(const tq_edge_model *model, const tq_edge_weights *weights, tq_edge_rays rays);
void tq_take_dual_step(const tq_edge_model *model, const tq_edge_weights *weights, float relax,
                       tq_edge_rays rays);

/* Turns A'y, in the slice's image, into x+. It uses no state, but `flows` of two images. */
void tq_denoise_slice(const tq_edge_model *model, const tq_edge_slice *slice, const float *x,
                      float *flows, float *work);

#endif
