/* What gridding shares with its transpose. */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_STATE_H
#define TQ_SOLVERS_FOURIER_GRIDDING_STATE_H

#include "solvers/fourier/fft_plans.h"
#include "solvers/fourier/gridding_kernel.h"
#include "solvers/fourier/gridding_setup.h"

enum {
    TQ_GRID_VIEWS = 16,
    TQ_STRIP_ROWS = 32,
    TQ_GRID_COLUMNS = 16,
    TQ_FIRST_GRID_ROW = -TQ_KERNEL_WIDTH / 2
};

/* A view's line through the grid: the step from one frequency to the next. */
typedef struct tq_spoke {
    double across, down;
    bool flipped; /* to point down, which conjugates its values */
    double delay; /* of the image's middle pixel, in bins */
} tq_spoke;

struct tq_gridder {
    tq_gridding config;
    int64_t side;        /* of the grid */
    int64_t frequencies; /* of a view */
    int64_t reach, rows; /* of the spokes in the grid; and the rows that they touch */
    void *kernel_memory;
    tq_gridding_kernel *kernel;
    tq_spoke *spoke;
    float *response, *correction;
    int64_t *margin; /* of each row, outside the support */
    fftwf_plan view_plan, row_plan, column_plan;
    fftwf_plan transposed_view_plan, transposed_row_plan, transposed_column_plan;
    /* Of one slice, in a copy of the rest. */
    tq_view_filler views;
    float *spectra; /* [view][frequency] */
    float *between; /* [group of columns][row][column] */
    tq_matrix image;
};

/* In complex numbers: an odd number of cache lines. */
static inline int64_t tq_grid_step(int64_t count) {
    return (tq_ceil_div(count, 8) | 1) * 8;
}

/* A copy whose buffers lie in `work`. */
tq_gridder tq_gridder_in(const tq_gridder *shared, float *work);

/* Multiplies a view's spectrum by the response, and by the phase of a delay of this many bins.
 * Conjugates the result if asked. */
void tq_shift_spectrum(const tq_gridder *gridder, double delay, bool conjugate, const float *in,
                       float *out);

/* The frequencies of a spoke that reach a strip, and the place of the first as tq_spread() takes
 * it. */
typedef struct tq_spoke_part {
    int64_t from, to;
    tq_grid_place x, y, x_step, y_step;
} tq_spoke_part;

static inline tq_spoke_part tq_spoke_in_strip(const tq_gridder *g, tq_spoke s, int64_t first_row) {
    double top = (double)first_row - 0.5 * TQ_KERNEL_WIDTH, all = (double)g->frequencies;
    int64_t from = top <= 0 ? 0 : (int64_t)fmin(all, ceil(top / s.down));
    int64_t to = (int64_t)fmin(all, ceil((top + TQ_STRIP_ROWS + TQ_KERNEL_WIDTH - 1) / s.down));
    return (tq_spoke_part){from,
                           to,
                           tq_place_of((double)from * s.across + (double)g->reach - TQ_KERNEL_LEAD),
                           tq_place_of((double)from * s.down - top + 1),
                           tq_place_of(s.across),
                           tq_place_of(s.down)};
}

/* A strip takes a short run of each view's spectrum, which the processor cannot foresee. */
static inline void tq_prefetch_spoke(const tq_gridder *g, int64_t view, int64_t first_row) {
    enum { IN_A_LINE = 8, MOST = 12 * IN_A_LINE };
    if (view >= g->config.views)
        return;
    tq_spoke_part p = tq_spoke_in_strip(g, g->spoke[view], first_row);
    for (int64_t k = p.from; k < tq_min(p.to + IN_A_LINE, p.from + MOST); k += IN_A_LINE)
        __builtin_prefetch(g->spectra + 2 * (view * g->frequencies + k));
}

#endif
