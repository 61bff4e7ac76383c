#include "solvers/harmonic/view_smoothing.h"

#include "base/matrix.h"

#include <string.h>

enum { RUN = 64 };            /* detectors that are summed in registers */
enum { LEAST_REACH = 6 };     /* for the filter's shape near the highest frequency */
enum { MEASURED_VIEWS = 64 }; /* at least, for the share that is removed */

/* The taps end as 6 mu / (pi n^4), and may leave out this share of their sum. */
#define NEGLECTED 2e-3

/* A model with this many more rings than the detector sees expects an object that is cut off. */
#define BEYOND_THE_FIELD 1.1

static int64_t reach_for(const tq_geometry *g, const tq_even_turn *turn, double lambda) {
    tq_response r = tq_response_of(g, turn, TQ_PENALTY_GRADIENT, lambda);
    double reach = r.to_rings * cbrt(4 * r.weight / (M_PI * NEGLECTED));
    return tq_min(g->detectors, (int64_t)fmax(LEAST_REACH, fmin(ceil(reach), 1e9)));
}

tq_status tq_view_smoothing_create(tq_call *call, const tq_geometry *g, const tq_even_turn *turn,
                                   const tq_harmonic *f, double lambda, tq_view_smoothing *s) {
    double own_lambda = f->lambda;
    double field = tq_polar_line_at(&f->model, (double)f->model.bins).distance;
    *s = (tq_view_smoothing){.reach = lambda > own_lambda ? reach_for(g, turn, lambda) : 0,
                             .keeps_slope =
                                 (double)f->model.rings > BEYOND_THE_FIELD * field + LEAST_REACH};
    s->taps = s->reach ? tq_alloc(call, s->reach + 1, sizeof *s->taps) : NULL;
    if (!s->taps)
        return call->status;
    tq_response own = tq_response_of(g, turn, TQ_PENALTY_GRADIENT, own_lambda);
    tq_response wanted = tq_response_of(g, turn, TQ_PENALTY_GRADIENT, lambda);
    int64_t frequencies = 8 * s->reach;
    double ratio = 1, sum = 0;
    for (int64_t i = 0; i < frequencies; i++) {
        double k = M_PI * ((double)i + 0.5) / (double)frequencies;
        if (tq_response_at(&own, k) > 0) /* beyond the bins' band, any smooth course will do */
            ratio = tq_response_at(&wanted, k) / tq_response_at(&own, k);
        for (int64_t n = 0; n <= s->reach; n++)
            s->taps[n] += (float)(ratio * cos(k * (double)n));
    }
    for (int64_t n = 0; n <= s->reach; n++)
        sum += (n ? 2 : 1) * (double)s->taps[n];
    for (int64_t n = 0; n <= s->reach; n++)
        s->taps[n] /= (float)sum;
    return TQ_OK;
}

void tq_view_smoothing_free(tq_call *call, tq_view_smoothing *s) {
    tq_free(call, s->taps);
}

int64_t tq_view_smoothing_floats(const tq_geometry *g) {
    return 3 * g->detectors + RUN;
}

/* Of the line that fits `count` values from an end of a view inwards. */
static float slope_at(const float *end, int64_t inwards, int64_t count) {
    float moment = 0, n = (float)count;
    for (int64_t k = 0; k < count; k++)
        moment += ((float)k - (n - 1) / 2) * end[k * inwards];
    return count > 1 ? 12 * moment / (n * (n * n - 1)) : 0;
}

/* `line` gets the view, mirrored at both ends. A view that cuts the object keeps its slope there,
 * from which the model infers how far the object goes on. */
TQ_VECTORISED static void smooth(const tq_view_smoothing *s, int64_t count, float *view,
                                 float *restrict line) {
    memcpy(line, view, (size_t)count * sizeof *line);
    memset(line + count + s->reach, 0, RUN * sizeof *line);
    float left = s->keeps_slope ? slope_at(view, 1, s->reach) : 0;
    float right = s->keeps_slope ? slope_at(view + count - 1, -1, s->reach) : 0;
    for (int64_t n = 0; n < s->reach; n++) {
        line[-1 - n] = view[n] - left * (float)(2 * n + 1);
        line[count + n] = view[count - 1 - n] - right * (float)(2 * n + 1);
    }
    for (int64_t first = 0; first < count; first += RUN) {
        const float *middle = line + first;
        float sum[RUN];
        for (int k = 0; k < RUN; k++)
            sum[k] = s->taps[0] * middle[k];
        for (int64_t n = 1; n <= s->reach; n++)
#pragma omp simd
            for (int k = 0; k < RUN; k++)
                sum[k] += s->taps[n] * (middle[k - n] + middle[k + n]);
        if (first + RUN <= count)
            memcpy(view + first, sum, sizeof sum);
        else
            memcpy(view + first, sum, (size_t)(count - first) * sizeof *sum);
    }
}

double tq_smooth_views(const tq_view_smoothing *s, const tq_geometry *g, float *sinogram,
                       float *work) {
    int64_t stride = tq_max(1, g->views / MEASURED_VIEWS);
    float *line = work + s->reach;
    double removed = 0, all = 0;
    for (int64_t v = 0; s->reach && v < g->views; v++) {
        float *view = sinogram + v * g->detectors;
        smooth(s, g->detectors, view, line);
        for (int64_t k = 0; v % stride == 0 && k < g->detectors; k++) {
            removed += pow((double)line[k] - view[k], 2);
            all += pow(line[k], 2);
        }
    }
    return all > 0 ? fmin(1, removed / all) : 0;
}
