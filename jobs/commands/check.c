/* The examination that recon begins with, alone. */
#include "jobs/examine/examine.h"
#include "jobs/scan/sinogram_reading.h"

/* The sample is read several times. That costs more than reading all once if the scan is small, or
 * if each slice takes much of the others with it. */
static bool is_worth_unpacking(const tq_sinograms *s) {
    const tq_frames *p = &s->scan.projections;
    int64_t rows_at_once = p->reader->unit[p->axis[TQ_SLICE]];
    return s->slices * s->views * s->facts.detectors <= 1 << 25 || s->slices <= 8 * rows_at_once;
}

static tq_status check(tq_context *context, const tq_geometry *described, const tq_data *scan,
                       const tq_scan_options *theirs, tq_sinograms *s, tq_geometry *g) {
    static const char *const values[] = {"", "counts", "transmission", "integrals"};
    tq_call *call = &context->call;
    tq_scan_options options;
    TQ_TRY(tq_expect(call, scan != NULL, "a check needs a scan"));
    TQ_TRY(tq_take_scan_options(call, theirs, &options));
    TQ_TRY(tq_sinograms_open(call, scan, &options, described, s));
    uint64_t hash;
    TQ_TRY(is_worth_unpacking(s) ? tq_sinograms_survey(s, &hash) : tq_sinograms_skip_survey(s));
    TQ_TRY(tq_examine_scan(context, s, described, false, g));
    tq_leave_out_useless(s, g);
    tq_job_report(context, "values", json_string(values[s->values]));
    tq_job_report(context, "slices", json_integer(s->slices));
    tq_job_report(context, "views", json_integer(g->views));
    tq_job_report(context, "detectors", json_integer(s->facts.detectors));
    tq_job_report(context, "first_angle", json_real(g->angle[0]));
    tq_job_report(context, "last_angle", json_real(g->angle[g->views - 1]));
    tq_job_report(context, "image_size", json_integer(g->size));
    return TQ_OK;
}

tq_status tq_check(tq_context *context, const tq_geometry *geometry, const tq_data *scan,
                   const tq_scan_options *options) {
    tq_sinograms sinograms = {0};
    tq_geometry completed = {0};
    tq_job_begin(context, NULL);
    check(context, geometry, scan, options, &sinograms, &completed);
    tq_job_report_findings(context);
    tq_geometry_clear(&completed);
    tq_sinograms_close(&sinograms);
    return tq_job_end(context);
}
