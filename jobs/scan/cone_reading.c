#include "jobs/scan/cone_reading.h"

#include "jobs/scan/sinogram_reading.h"
#include "jobs/scan/whole_views.h"

#include <math.h>

tq_status tq_finish_cone(tq_sinograms *s, const tq_geometry *fan) {
    tq_cone_scan *c = s->cone;
    if (!c)
        return TQ_OK;
    TQ_TRY(tq_cone_scan_finish(c, fan, &s->options));
    c->whole.helix.tilt = atan(s->corrections.tilt) * 180 / M_PI;
    s->corrections.pivot = (fan->center + s->shift) * (double)c->bin + 0.5 * (double)(c->bin - 1);
    s->options.slices = (tq_range){c->rows.first * c->bin, c->rows.end * c->bin, 1};
    s->slices = s->options.slices.end - s->options.slices.first;
    s->rows = c->surveyed;

    return tq_sinograms_reserve(s);
}

/* Two shears make a turn, but for a scale of its cosine. */
tq_geometry tq_upright_cone(const tq_sinograms *s) {
    tq_geometry g = s->cone->whole;
    double secant = hypot(1, s->corrections.tilt);
    g.spacing *= secant;
    g.helix.row_spacing /= secant;
    return g;
}

static tq_status read_row(void *self, int64_t row, float *values, void *work) {
    tq_sinograms *s = self;
    const tq_cone_scan *c = s->cone;
    if (c->bin == 1)
        return tq_sinograms_read_slice(s, row, values, work);
    tq_matrix mean = tq_by_columns(values, TQ_FLOAT32, tq_ray_count(&c->whole), 1), one = mean;
    one.data = (char *)work + tq_sinograms_slice_bytes(s);
    tq_matrix_zero(mean);
    for (int64_t k = 0; k < c->bin; k++) {
        TQ_TRY(tq_sinograms_read_slice(s, row * c->bin + k, one.data, work));
        tq_matrix_add(1 / (double)c->bin, one, mean);
    }
    return TQ_OK;
}

tq_port tq_cone_rows(tq_sinograms *s) {
    const tq_cone_scan *c = s->cone;
    int64_t rays = tq_ray_count(&c->whole),
            work = tq_sinograms_slice_bytes(s) + (c->bin > 1 ? 4 * rays : 0);
    return (tq_port){rays, c->rows.end - c->rows.first, false, s, NULL, read_row, work};
}

tq_status tq_rebin_cone(tq_sinograms *s, const char *method) {
    tq_cone_scan *c = s->cone;
    TQ_TRY(tq_require_narrow_cone(s->call, &c->whole, c->wanted, method));
    TQ_TRY(tq_keep_prepared_rows(s));
    TQ_TRY(tq_cone_scan_begin_fans(c, s->facts.detectors, s->shift));
    s->options.slices = c->wanted;
    s->slices = c->slices;
    tq_free(s->call, s->roughness);
    s->roughness = tq_alloc(s->call, s->slices, sizeof *s->roughness);
    return tq_sinograms_reserve(s);
}
