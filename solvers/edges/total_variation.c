/* Each step follows one row behind the step before it, so the image passes through the cache once.
 */
#include "solvers/edges/total_variation.h"

#include "base/view.h"

#include <math.h>
#include <string.h>

#define PLANE_STEP 0.24F /* below 1/4, the bound for two dimensions */
#define SLICE_STEP 0.05F /* what the filter leaves room for */

typedef struct denoiser {
    const tq_geometry *g;
    tq_variation variation;
    float *image, *across, *down;
} denoiser;

/* x = v + the divergence of the flow. */
TQ_SPECIALISED void estimate_row(const denoiser *d, int64_t row, float *restrict x) {
    int64_t n = d->g->size, margin = tq_support_margin(d->g, row);
    const float *v = d->image + row * n, *across = d->across + row * n, *down = d->down + row * n;
    const float *above = row > 0 ? down - n : d->down + (n - 1) * n; /* the last row has no flow */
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
    float *restrict across = d->across + row * n, *restrict down = d->down + row * n;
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
    int64_t n = d->g->size, length = n + 16;
    for (int64_t front = 0; front < n + TQ_DENOISING_STEPS + 1; front++)
        for (int64_t step = 0; step <= TQ_DENOISING_STEPS; step++) {
            int64_t row = front - step;
            float *newer = work + (2 * step + (row & 1)) * length,
                  *older = work + (2 * step + (~row & 1)) * length;
            if (row >= 0 && row < n)
                estimate_row(d, row, newer);
            if (step < TQ_DENOISING_STEPS && row > 0 && row <= n)
                update_row(d, row - 1, older, row < n ? newer : older);
            if (step == TQ_DENOISING_STEPS && row >= 0 && row < n)
                memcpy(d->image + row * n, newer, (size_t)n * sizeof *newer);
        }
}

void tq_denoise(const tq_geometry *g, tq_variation variation, float *image, float *flows,
                float *work) {
    sweep(&(denoiser){g, variation, image, flows, flows + tq_pixel_count(g)}, work);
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
