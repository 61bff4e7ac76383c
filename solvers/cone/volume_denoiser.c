#include "solvers/cone/volume_denoiser.h"

#include "base/view.h"

#include <math.h>

/* A slice's values, and its dual: towards the next column, row and slice. */
typedef struct slice {
    float *values, *dual;
} slice;

/* values += the divergence of the dual. `under` is the dual of the slice before, or NULL. */
TQ_VECTORISED static void add_divergence(const tq_volume_denoiser *d, slice s, const float *under) {
    int64_t n = d->g->size, pixels = n * n;
    const float *across = s.dual, *down = s.dual + pixels, *up = s.dual + 2 * pixels;
    float least = d->nonnegative ? 0 : -INFINITY, *restrict values = s.values;
    for (int64_t p = 0; p < pixels; p++)
        values[p] += across[p] + down[p] + up[p];
    for (int64_t p = 1; p < pixels; p++)
        values[p] -= across[p - 1];
    for (int64_t p = n; p < pixels; p++)
        values[p] -= down[p - n];
    for (int64_t p = 0; under && p < pixels; p++)
        values[p] -= under[2 * pixels + p];
    for (int64_t row = 0; row < n; row++) {
        int64_t margin = tq_support_margin(d->g, row);
        for (int64_t col = 0; col < n; col++) {
            float value = values[row * n + col] < least ? least : values[row * n + col];
            values[row * n + col] = col >= margin && col < n - margin ? value : 0;
        }
    }
}

/* The step is the inverse of the gradient's squared norm, which is at most 12. */
TQ_VECTORISED static void ascend(const tq_volume_denoiser *d, slice s, const float *next) {
    const float step = 1.0F / 12, weight = (float)d->weight;
    int64_t n = d->g->size, pixels = n * n;
    float *restrict across = s.dual, *restrict down = s.dual + pixels,
                    *restrict up = s.dual + 2 * pixels;
    for (int64_t row = 0; row < n; row++)
        for (int64_t p = row * n; p < row * n + n - 1; p++)
            across[p] += step * (s.values[p + 1] - s.values[p]);
    for (int64_t p = 0; p < pixels - n; p++)
        down[p] += step * (s.values[p + n] - s.values[p]);
    for (int64_t p = 0; next && p < pixels; p++)
        up[p] += step * (next[p] - s.values[p]);
    for (int64_t p = 0; p < pixels; p++) {
        float length = sqrtf(across[p] * across[p] + down[p] * down[p] + up[p] * up[p]);
        float shrink = length > weight ? weight / length : 1;
        across[p] *= shrink;
        down[p] *= shrink;
        up[p] *= shrink;
    }
}

static tq_status load(const tq_volume_denoiser *d, const tq_float_store *noisy, int64_t k, slice s,
                      const float *under) {
    int64_t pixels = tq_pixel_count(d->g);
    TQ_TRY(tq_floats_read(noisy, k * pixels, pixels, s.values));
    TQ_TRY(tq_floats_read(d->dual, 3 * k * pixels, 3 * pixels, s.dual));
    add_divergence(d, s, under);
    return TQ_OK;
}

tq_status tq_denoise_volume(const tq_volume_denoiser *d, const tq_float_store *noisy,
                            const tq_float_store *x) {
    int64_t pixels = tq_pixel_count(d->g), slices = x->count / pixels;
    const slice held[] = {{d->images, d->images + pixels},
                          {d->images + 4 * pixels, d->images + 5 * pixels}};
    TQ_TRY(load(d, noisy, 0, held[0], NULL));
    for (int64_t k = 0; k < slices; k++) {
        slice own = held[k % 2], next = held[(k + 1) % 2];
        if (k + 1 < slices)
            TQ_TRY(load(d, noisy, k + 1, next, own.dual));
        ascend(d, own, k + 1 < slices && d->across_slices ? next.values : NULL);
        TQ_TRY(tq_floats_write(d->dual, 3 * k * pixels, 3 * pixels, own.dual));
        TQ_TRY(tq_floats_write(x, k * pixels, pixels, own.values));
        TQ_TRY(tq_advance(x->call, 0));
    }
    return TQ_OK;
}
