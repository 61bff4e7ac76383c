/* Writes a scanner's matrix, one ray at a time. */
#include "formats/input.h"
#include "formats/numeric/mtx.h"
#include "jobs/context/job.h"
#include "matgen/complete_geometry.h"
#include "matgen/projector.h"

enum { BYTES_PER_ENTRY = 32, GZIP_GAIN = 3 };

/* Returns the number of entries, and writes them if there is a writer. */
static int64_t trace_all(tq_call *call, const tq_geometry *g, tq_mtx_writer *writer) {
    int32_t *pixel = tq_alloc(call, tq_most_weights(g), sizeof *pixel);
    double *weight = tq_alloc(call, tq_most_weights(g), sizeof *weight);
    int64_t entries = 0;
    tq_stage(call, writer ? "write" : "count", (double)tq_ray_count(g));
    for (int64_t ray = 0; ray < tq_ray_count(g) && !tq_advance(call, 1); ray++) {
        int64_t count = tq_trace_ray(g, ray, pixel, weight);
        for (int64_t k = 0; writer && k < count; k++)
            tq_mtx_write(writer, ray, pixel[k], weight[k]);
        entries += count;
    }
    tq_free(call, pixel);
    tq_free(call, weight);
    return entries;
}

typedef struct matrix_file {
    tq_geometry geometry;
    tq_output output;
    tq_mtx_writer *writer;
} matrix_file;

static tq_status write_matrix(tq_context *context, const tq_geometry *described, const char *path,
                              matrix_file *e) {
    tq_call *call = &context->call;
    const tq_geometry *g = &e->geometry;
    bool named = path && tq_format_by_extension(path) == &tq_mtx_format;
    TQ_TRY(tq_expect(call, described && named,
                     "the matrix needs a geometry, and a file that ends in .mtx or .mtx.gz"));
    TQ_TRY(
        tq_expect(call, described && !tq_is_volume(described),
                  "a cone's matrix is never formed; for that of its middle plane, set beam = fan"));
    TQ_TRY(tq_geometry_complete(call, described, NULL, &(tq_scan_options){0}, &e->geometry));
    TQ_TRY(tq_claim_geometry(call, described));
    TQ_TRY(tq_output_begin(call, &e->output, path, 0));
    int64_t entries = trace_all(call, g, NULL);
    int64_t bytes = entries * BYTES_PER_ENTRY / (tq_ends_with(path, ".gz") ? GZIP_GAIN : 1);
    TQ_TRY(call->status);
    TQ_TRY(tq_require_disk(call, tq_parent_of(path).text, bytes, path));
    TQ_TRY(tq_mtx_writer_open(call, &e->output, tq_ray_count(g), tq_pixel_count(g), entries,
                              &e->writer));
    trace_all(call, g, e->writer);
    tq_job_report(context, "output", tq_json_text(path));
    tq_job_report(context, "rows", json_integer(tq_ray_count(g)));
    tq_job_report(context, "columns", json_integer(tq_pixel_count(g)));
    tq_job_report(context, "entries", json_integer(entries));
    return call->status;
}

tq_status tq_export_matrix(tq_context *context, const tq_geometry *geometry, const char *path) {
    tq_call *call = tq_job_begin(context, path);
    matrix_file e = {0};
    write_matrix(context, geometry, path, &e);
    tq_mtx_writer_close(e.writer);
    tq_output_finish(call, &e.output);
    tq_geometry_clear(&e.geometry);
    return tq_job_end(context);
}
