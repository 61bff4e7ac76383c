/* An approximate inverse of A A' + mu, as a filter along each view.
 *
 * At a frequency of f cycles a pixel, views within 1 / (f size) radians of each other measure the
 * same wave. So A A' is about size times the number of such views: a ramp filter's inverse where
 * the views are dense, and flat where each stands alone. */
#ifndef TQ_SOLVERS_EDGES_VIEW_FILTER_H
#define TQ_SOLVERS_EDGES_VIEW_FILTER_H

#include "matgen/geometry.h"
#include "runtime/runtime.h"
#include "solvers/fourier/fft_plans.h"

typedef struct tq_view_filter {
    tq_call *call;
    const tq_geometry *g;
    int64_t period, octaves;
    int64_t fold;   /* bins at each end that are turned over */
    float *turn;    /* the cosine and the sine for each of them */
    float *overlap; /* [view][octave]: A A' at the frequency 2^octave / (4 size) */
    float *octave;  /* of each frequency; its fraction is linear in the wavelength */
    double scale;   /* of the overlaps, so that they bound A A' from above */
    fftwf_plan forward, backward;
} tq_view_filter;

/* On failure too, it must be closed. */
tq_status tq_view_filter_open(tq_call *call, const tq_geometry *geometry, tq_view_filter *filter);
void tq_view_filter_close(tq_view_filter *filter);

int64_t tq_view_filter_floats(const tq_view_filter *filter);

/* In place. */
void tq_filter_views(tq_runtime *runtime, const tq_view_filter *filter, double mu, float *sinogram);

#endif
