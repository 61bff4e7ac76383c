#include "jobs/problem/quality.h"

#include "imaging/ring_correlation.h"
#include "jobs/problem/quick_images.h"
#include "solvers/harmonic/polar_model.h"

enum { LEAST_SIZE = 64, LEAST_VIEWS = 8, SLICES_FOR_TWO = 192 };
enum { BYTES_FOR_A_VALUE = 40, FIXED_BYTES = 12 << 20 }; /* generous, for a sinogram and an image */

/* Half the views alias beyond the half period 2 pi size / views (Crowther). On rocks, the aliases
 * alone stop the correlation at 4.4 times finer than that, and from this ratio on they add a tenth
 * to the noise. */
#define BEYOND_CROWTHER 3.4

/* The second sinogram has the odd views negated, and so gives half the difference. */
static tq_status add_slice(tq_context *context, tq_sinograms *s, const tq_geometry *g,
                           tq_ramp_window window, int64_t slice, float *sinograms,
                           tq_halves_sums *sums) {
    int64_t rays = tq_ray_count(g);
    float *images = sinograms + 2 * rays;
    TQ_TRY(tq_sinograms_read(s, slice, tq_by_columns(sinograms, TQ_FLOAT32, rays, 1)));
    for (int64_t v = 0; v < g->views; v++)
        for (int64_t k = v * g->detectors; k < (v + 1) * g->detectors; k++)
            sinograms[rays + k] = v % 2 ? -sinograms[k] : sinograms[k];
    TQ_TRY(tq_quick_images(context->runtime, g, window, 2, sinograms, images));
    return tq_add_halves(s->call, images, g->size, sums);
}

static json_t *quality_of(const tq_halves_sums *sums, const tq_geometry *g, double noise_scale) {
    double curve[TQ_RINGS], resolution = tq_resolution_of(sums),
                            noise = noise_scale * sqrt(sums->noise / sums->pixels);
    double directions =
        (double)g->views * fmin(1, 180 / fabs(g->angle[g->views - 1] - g->angle[0]));
    for (int ring = 0; ring < TQ_RINGS; ring++)
        curve[ring] = round(1000 * tq_ring_correlation(sums, ring)) / 1000;
    bool lacks_views = BEYOND_CROWTHER * resolution < M_PI * (double)g->size / directions * 2;
    return json_pack("{s:o, s:f, s:b, s:o}", "noise",
                     noise > 0 ? json_real(tq_three_digits(noise)) : json_null(), "resolution",
                     tq_three_digits(resolution), "limited_by_views", lacks_views, "correlation",
                     tq_json_reals(curve, TQ_RINGS));
}

tq_status tq_report_quality(tq_context *context, tq_sinograms *s, const tq_geometry *g,
                            const tq_ramp_window *window) {
    int64_t values = tq_ray_count(g) + tq_pixel_count(g), repaired = s->repaired;
    bool is_whole_cone = s->cone && !s->cone->fan_cosine;
    int64_t count = s->slices >= SLICES_FOR_TWO && !is_whole_cone ? 2 : 1;
    if (!tq_has_sinograms(s) || g->size < LEAST_SIZE || g->views < LEAST_VIEWS ||
        BYTES_FOR_A_VALUE * values + FIXED_BYTES > tq_available(s->call))
        return TQ_OK;
    tq_halves_sums sums = {0};
    float *memory = tq_alloc(s->call, 2 * values, sizeof *memory);
    tq_stage(s->call, "quality", 0);
    for (int64_t k = 0; k < count && !s->call->status; k++) {
        int64_t slice =
            is_whole_cone
                ? tq_clamp(llround(tq_middle_row(s)) - s->options.slices.first, 0, s->slices - 1)
                : tq_sample_slice(s, k, count);
        add_slice(context, s, g,
                  window ? *window : (tq_ramp_window){.filter = TQ_FILTER_SHEPP_LOGAN}, slice,
                  memory, &sums);
    }
    tq_free(s->call, memory);
    s->repaired = repaired;
    /* A cone's voxel also averages the rows that are binned. */
    double noise_scale = !window ? 0 : is_whole_cone ? 1 / sqrt((double)s->cone->bin) : 1;
    if (!s->call->status && sums.pixels > 0)
        tq_job_report(context, "quality", quality_of(&sums, g, noise_scale));
    return s->call->status;
}
