/* Says what a file or a directory holds. */
#include "formats/format.h"
#include "jobs/factor_files.h"
#include "jobs/sinograms.h"
#include "matgen/geometry_file.h"

static void describe_factor(tq_context *context, const char *directory) {
    tq_problem problem;
    tq_job_report(context, "kind", json_string("factor"));
    if (!tq_factor_describe(context, directory, &problem))
        tq_problem_report(&problem);
    tq_problem_free(&problem);
}

static void describe_geometry(tq_context *context, const char *path) {
    tq_call *call = &context->call;
    tq_geometry described = {0}, g = {0};
    tq_symmetry symmetry = {0};
    if (!tq_geometry_read(call, path, NULL, &described) &&
        !tq_geometry_complete(call, &described, NULL, &(tq_scan_options){0}, &g) &&
        !tq_symmetry_find(call, &g, TQ_FULL_GROUP, &symmetry)) {
        tq_job_report(context, "kind", json_string("geometry"));
        tq_job_report(context, "geometry", tq_json_geometry(&g, true));
        tq_job_report(context, "field_of_view", json_real(tq_field_of_view(&g)));
        tq_job_report(context, "group", json_string(tq_group_name(symmetry.group)));
        tq_suggest_symmetry(call, &g, symmetry.group);
    }
    tq_symmetry_free(call, &symmetry);
    tq_geometry_clear(&described);
    tq_geometry_clear(&g);
}

static void describe_array(tq_context *context, const char *name) {
    tq_call *call = &context->call;
    tq_scan scan;
    if (!tq_scan_open(call, &(tq_data){.name = tq_path_of(call, "%s", name)}, &scan)) {
        const tq_reader *reader = scan.projections.reader;
        tq_job_report(context, "kind", json_string(scan.plain ? "array" : "scan"));
        tq_job_report(context, "format", json_string(reader->format));
        tq_job_report(context, "shape", tq_json_shape(reader->axes, reader->shape));
        tq_job_report(context, "type", json_string(tq_element_label(reader->element).text));
    }
    tq_scan_close(call, &scan);
}

tq_status tq_info(tq_context *context, const char *name) {
    tq_call *call = tq_job_begin(context, NULL);
    if (tq_expect(call, name != NULL, "info needs a name"))
        return tq_job_end(context);
    if (tq_is_factor(name))
        describe_factor(context, name);
    else if (tq_ends_with(name, ".ini"))
        describe_geometry(context, name);
    else
        describe_array(context, name);
    return tq_job_end(context);
}
