/* The examination that recon begins with, alone. */
#include "base/output.h"
#include "jobs/look/page.h"

static void report(const tq_look *look) {
    static const char *const values[] = {"", "counts", "transmission", "integrals"};
    tq_context *context = look->context;
    const tq_sinograms *s = &look->scan;
    const tq_geometry *g = &look->geometry;
    tq_job_report(context, "values", json_string(values[s->values]));
    tq_job_report(context, "slices", json_integer(tq_slices_wanted(s)));
    tq_job_report(context, "views", json_integer(g->views));
    tq_job_report(context, "detectors", json_integer(s->facts.detectors));
    tq_job_report(context, "first_angle", json_real(g->angle[0]));
    tq_job_report(context, "last_angle", json_real(g->angle[g->views - 1]));
    tq_job_report(context, "image_size", json_integer(g->size));
}

static tq_status check_page_name(tq_call *call, const char *page) {
    return tq_expect(call, tq_ends_with(page, ".html") || tq_ends_with(page, ".htm"),
                     "check writes a web page; give it a name that ends in .html");
}

static tq_status check(tq_context *context, const tq_geometry *described, const tq_data *scan,
                       const tq_check_options *theirs, tq_look *look) {
    tq_check_options options;
    TQ_TRY(tq_take_options(&context->call, theirs, &options, sizeof options));
    if (options.page)
        TQ_TRY(check_page_name(&context->call, options.page));
    TQ_TRY(tq_look_open(context, described, scan, options.scan, look));
    if (options.page)
        TQ_TRY(tq_output_check(&context->call, options.page, NULL));
    TQ_TRY(tq_look_examine(look, described, options.page));
    report(look);
    TQ_TRY(tq_save_shifts(&look->scan));
    if (!options.page)
        return TQ_OK;
    tq_job_report(context, "output", tq_json_text(options.page));
    return tq_write_page(look, scan, described, options.page);
}

tq_status tq_check(tq_context *context, const tq_geometry *geometry, const tq_data *scan,
                   const tq_check_options *options) {
    tq_look look = {0};
    tq_job_begin(context, NULL);
    check(context, geometry, scan, options, &look);
    tq_job_report_findings(context);
    tq_look_close(&look);
    return tq_job_end(context);
}
