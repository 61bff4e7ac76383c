#include "jobs/look/first_look.h"

#include "jobs/examine/examine.h"
#include "jobs/problem/quick_images.h"
#include "jobs/scan/cone_reading.h"
#include "solvers/fourier/fbp.h"
#include "solvers/fourier/gridded_fbp.h"
#include "solvers/volume/fdk.h"

#include <math.h>
#include <string.h>

/* The sample is read several times. That costs more than reading all once if the scan is small, or
 * if each slice takes much of the others with it. */
static bool is_worth_unpacking(const tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    int64_t rows_at_once = p->reader->unit[p->axis[TQ_SLICE]];
    return s->cone || s->slices * s->views * s->facts.detectors <= 1 << 25 ||
           s->slices <= 8 * rows_at_once;
}

tq_status tq_look_open(tq_context *context, const tq_geometry *described, const tq_data *scan,
                       const tq_scan_options *theirs, tq_look *look) {
    tq_call *call = &context->call;
    *look = (tq_look){.context = context};
    TQ_TRY(tq_expect(call, scan != NULL, "this needs a scan"));
    TQ_TRY(tq_take_scan_options(call, theirs, &look->options));
    TQ_TRY(tq_claim_geometry(call, described));
    return tq_sinograms_open(call, scan, &look->options, described, &look->scan);
}

tq_status tq_look_examine(tq_look *look, const tq_geometry *described, bool needs_slices) {
    tq_sinograms *s = &look->scan;
    tq_range asked = look->options.slices;
    tq_survey survey;
    if (s->cone)
        s->cone->middle_will_do = !needs_slices && !(asked.first | asked.end);
    TQ_TRY(is_worth_unpacking(s) ? tq_sinograms_survey(look->context, s, described, &survey)
                                 : tq_sinograms_skip_survey(look->context, s));
    TQ_TRY(tq_examine_scan(look->context, s, described, false, &look->geometry));
    tq_leave_out_useless(s, &look->geometry);
    return tq_finish_cone(s, &look->geometry);
}

void tq_look_close(tq_look *look) {
    if (!look->context)
        return;
    tq_free(&look->context->call, look->sinogram);
    tq_free(&look->context->call, look->image);
    tq_geometry_clear(&look->geometry);
    tq_sinograms_close(&look->scan);
}

double tq_look_center(const tq_look *look) {
    double bin = (double)tq_max(1, look->scan.options.bin);
    return (look->geometry.center + look->scan.shift) * bin + (bin - 1) / 2;
}

tq_status tq_look_load(tq_look *look, int64_t slice) {
    tq_call *call = &look->context->call;
    int64_t rays = tq_ray_count(&look->geometry);
    if (!look->sinogram) {
        look->sinogram = tq_alloc(call, rays, sizeof *look->sinogram);
        look->image = tq_alloc(call, tq_pixel_count(&look->geometry), sizeof *look->image);
    }
    TQ_TRY(call->status);
    return tq_sinograms_read(&look->scan, slice,
                             tq_by_columns(look->sinogram, TQ_FLOAT32, rays, 1));
}

static tq_status take_image(void *self, int64_t slice, float *values, void *work) {
    (void)slice, (void)work;
    tq_look *look = self;
    memcpy(look->image, values, (size_t)tq_pixel_count(&look->geometry) * sizeof *values);
    return TQ_OK;
}

tq_status tq_look_reconstruct(tq_look *look, double center, tq_filter filter) {
    tq_geometry g = look->geometry;
    g.center += (center - tq_look_center(look)) / (double)tq_max(1, look->scan.options.bin);
    TQ_TRY(tq_quick_images(look->context->runtime, &g, (tq_ramp_window){.filter = filter}, 1,
                           look->sinogram, look->image));
    return tq_advance(&look->context->call, tq_suits_gridded_fbp(&look->context->call, &g) ? 0 : 1);
}

/* A cone's slice of the source's plane is a fan. If that is not among its rows, the nearest serves.
 */
int64_t tq_look_middle(const tq_look *look) {
    const tq_sinograms *s = &look->scan;
    return s->cone ? tq_clamp(llround(tq_middle_row(s)) - s->options.slices.first, 0, s->slices - 1)
                   : s->slices / 2;
}

tq_status tq_look_at_slice(tq_look *look, int64_t slice, int64_t *number) {
    const tq_filter filter = TQ_FILTER_SHEPP_LOGAN;
    const tq_cone_scan *cone = look->scan.cone;
    *number =
        cone ? cone->wanted.first + slice * cone->wanted.step : tq_row_of_slice(&look->scan, slice);
    TQ_TRY(tq_look_load(look, cone ? tq_look_middle(look) : slice));
    if (!cone)
        return tq_look_reconstruct(look, tq_look_center(look), filter);
    tq_geometry g = tq_upright_cone(&look->scan);
    tq_port b = tq_cone_rows(&look->scan),
            x = {tq_pixel_count(&g), 1, false, look, .move_slice = take_image};
    return tq_fdk_run(look->context->runtime,
                      &(tq_fdk){tq_grid_of(&g, (tq_range){*number, *number + 1, 1}),
                                {.filter = filter},
                                false,
                                cone->rows,
                                {.b = &b, .x = &x}});
}
