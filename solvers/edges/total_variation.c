/* Each step follows one row behind the step before it, so the image passes through the cache once.
 */
#include "solvers/edges/total_variation.h"

#include "base/matrix.h"

#include <math.h>
#include <string.h>

#define PLANE_STEP 0.24F /* below 1/4, the bound for two dimensions */
#define SLICE_STEP 0.05F /* what the filter leaves room for */

enum { IMAGE, ACROSS, DOWN, ARRAYS };

/* A step reaches one row further. So a band takes along copies of the rows around it, which the
 * steps spoil from the outside in. */
enum { HALO = TQ_DENOISING_STEPS + 2, LEAST_BAND = 3 * HALO };

typedef struct denoiser {
    const tq_geometry *g;
    tq_variation variation;
    float *array[ARRAYS], *halos;
    int64_t bands;

    /* In a band's own copy: */
    tq_range own, all; /* rows, the second with the halo */
    const float *zeros;
} denoiser;

static denoiser band_of(const denoiser *whole, int64_t band) {
    denoiser d = *whole;
    int64_t n = d.g->size;
    d.own = (tq_range){band * n / d.bands, (band + 1) * n / d.bands, 1};
    d.all = (tq_range){tq_max(0, d.own.first - HALO), tq_min(n, d.own.end + HALO), 1};
    d.halos += band * 2 * HALO * ARRAYS * n;
    return d;
}

TQ_SPECIALISED float *row_of(const denoiser *d, int array, int64_t row) {
    if (row >= d->own.first && row < d->own.end)
        return d->array[array] + row * d->g->size;
    int64_t place = row < d->own.first ? row - d->all.first : HALO + row - d->own.end;
    return d->halos + (place * ARRAYS + array) * d->g->size;
}

/* x = v + the divergence of the flow. */
TQ_SPECIALISED void estimate_row(const denoiser *d, int64_t row, float *restrict x) {
    int64_t n = d->g->size, margin = tq_support_margin(d->g, row);
    const float *v = row_of(d, IMAGE, row), *across = row_of(d, ACROSS, row),
                *down = row_of(d, DOWN, row);
    const float *above = row > d->all.first ? row_of(d, DOWN, row - 1) : d->zeros;

    float least = d->variation.least;
    memset(x, 0, (size_t)margin * sizeof *x);
    memset(x + n - margin, 0, (size_t)margin * sizeof *x);
    if (margin == 0)
        x[0] = fmaxf(least, v[0] + across[0] + down[0] - above[0]);
    for (int64_t k = tq_max(1, margin); k < n - margin; k++) {
        float value = v[k] + across[k] - across[k - 1] + down[k] - above[k];
        x[k] = value > least ? value : least;
    }
    x[n] = x[n - 1];
}

TQ_SPECIALISED void update_row(const denoiser *d, int64_t row, const float *x, const float *below) {
    int64_t n = d->g->size, towards_middle = tq_clamp(n / 2, row, row + 1);
    int64_t margin = tq_max(0, tq_support_margin(d->g, tq_min(towards_middle, n - 1)) - 1);
    float *restrict across = row_of(d, ACROSS, row), *restrict down = row_of(d, DOWN, row);
    float weight = d->variation.weight, least = weight + PLANE_STEP * d->variation.rounding;
    for (int64_t k = margin; k < n - margin; k++) {
        float a = across[k] + PLANE_STEP * (x[k + 1] - x[k]),
              b = down[k] + PLANE_STEP * (below[k] - x[k]);
        float size = sqrtf(a * a + b * b), shrink = weight / (size > least ? size : least);
        across[k] = shrink * a;
        down[k] = shrink * b;
    }
}

/* A step keeps its estimates of two rows. The one after the last step is the result. */
TQ_VECTORISED static void sweep(const denoiser *d, float *work) {
    int64_t n = d->g->size, length = n + 16, top = d->all.first, end = d->all.end;
    for (int64_t front = top; front < end + TQ_DENOISING_STEPS + 1; front++)
        for (int64_t step = 0; step <= TQ_DENOISING_STEPS; step++) {
            int64_t row = front - step;
            float *newer = work + (2 * step + (row & 1)) * length,
                  *older = work + (2 * step + (~row & 1)) * length;
            if (row >= top && row < end)
                estimate_row(d, row, newer);
            if (step < TQ_DENOISING_STEPS && row > top && row <= end)
                update_row(d, row - 1, older, row < end ? newer : older);
            if (step == TQ_DENOISING_STEPS && row >= top && row < end)
                memcpy(row_of(d, IMAGE, row), newer, (size_t)n * sizeof *newer);
        }
}

static void copy_halo(void *self, int64_t band, void *workspace) {
    (void)workspace;
    denoiser d = band_of(self, band);
    size_t bytes = (size_t)d.g->size * sizeof(float);
    for (int64_t row = d.all.first; row < d.all.end; row++)
        for (int array = 0; array < ARRAYS && (row < d.own.first || row >= d.own.end); array++)
            memcpy(row_of(&d, array, row), d.array[array] + row * d.g->size, bytes);
}

static void denoise_band(void *self, int64_t band, void *workspace) {
    denoiser d = band_of(self, band);
    d.zeros = memset(workspace, 0, (size_t)d.g->size * sizeof(float));
    sweep(&d, (float *)workspace + d.g->size);
}

tq_denoising tq_denoising_for(tq_runtime *runtime, const tq_geometry *g, int64_t workers) {
    return (tq_denoising){runtime, g, tq_clamp(g->size / LEAST_BAND, 1, workers)};
}

int64_t tq_denoising_floats(tq_denoising plan) {
    return plan.bands * 2 * HALO * ARRAYS * plan.geometry->size;
}

int64_t tq_denoising_workspace_floats(tq_denoising plan) {
    return (plan.geometry->size + 16) * (2 * TQ_DENOISING_STEPS + 3);
}

void tq_denoise(tq_denoising plan, tq_variation variation, float *image, float *flows,
                float *work) {
    const tq_geometry *g = plan.geometry;
    denoiser d = {
        g, variation, {image, flows, flows + tq_pixel_count(g)}, work, .bands = plan.bands};
    tq_share_out(plan.runtime, plan.bands, copy_halo, &d);
    tq_share_out(plan.runtime, plan.bands, denoise_band, &d);
}

TQ_VECTORISED static void step_flow(int64_t pixels, tq_variation v, float relax,
                                    const float *before, const float *after, float *restrict flow) {

    float least = v.weight + SLICE_STEP * v.rounding;
    for (int64_t k = 0; k < pixels; k++) {
        float q = flow[k] + SLICE_STEP * (after[k] - before[k]), size = fabsf(q);
        flow[k] += relax * (q * v.weight / (size > least ? size : least) - flow[k]);
    }
}

void tq_update_slice_flow(int64_t pixels, tq_variation variation, float relax, const float *before,
                          const float *after, float *flow) {
    step_flow(pixels, variation, relax, before, after, flow);
}
