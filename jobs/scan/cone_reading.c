#include "jobs/scan/cone_reading.h"

#include "jobs/scan/sinogram_reading.h"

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
    if (c->bin > 1)
        c->spare_row = tq_alloc(s->call, tq_ray_count(fan), sizeof *c->spare_row);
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

static tq_status read_rows(void *self, int64_t row, int64_t col, tq_view part) {
    (void)row;
    tq_sinograms *s = self;
    const tq_cone_scan *c = s->cone;
    tq_view spare = tq_by_columns(c->spare_row, TQ_FLOAT32, part.rows, 1);
    if (c->bin == 1)
        return tq_sinograms_read(s, col, part);
    tq_view_zero(part);
    for (int64_t k = 0; k < part.cols * c->bin; k++) {
        TQ_TRY(tq_sinograms_read(s, col * c->bin + k, spare));
        tq_view_add(1 / (double)c->bin, spare, tq_cols(part, k / c->bin, 1));
    }
    return TQ_OK;
}

tq_port tq_cone_rows(tq_sinograms *s) {
    const tq_cone_scan *c = s->cone;
    s->reads_ahead = true;
    return (tq_port){tq_ray_count(&c->whole), c->rows.end - c->rows.first, false, s, read_rows};
}

tq_status tq_rebin_cone(tq_sinograms *s, const char *method) {
    tq_cone_scan *c = s->cone;
    TQ_TRY(tq_require_narrow_cone(s->call, &c->whole, c->wanted, method));
    TQ_TRY(tq_sinograms_stack(s));
    TQ_TRY(tq_cone_scan_begin_fans(c, s->facts.detectors, s->shift));
    s->options.slices = c->wanted;
    s->slices = c->slices;
    tq_free(s->call, s->roughness);
    s->roughness = tq_alloc(s->call, s->slices, sizeof *s->roughness);
    return tq_sinograms_reserve(s);
}
