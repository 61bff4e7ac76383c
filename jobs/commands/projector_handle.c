/* The public projector: an operator that outlives the call that made it, in a context of its own.
 */
#include "jobs/context/job.h"
#include "matgen/complete_geometry.h"
#include "matgen/cone.h"
#include "solvers/operator/sparse_operator.h"
#include "solvers/volume/volume_operator.h"
#include "tasks/cpu/cpu.h"

#include <stdlib.h>

struct tq_projector {
    tq_context *inner;
    tq_geometry geometry;
    tq_operator a;
    tq_vector_storage storage;
    tq_vector x, y;
    double *line;
    int64_t slices, rows; /* of the image and of the detector; 1 unless it is a volume's */
};

static tq_status pass_on(tq_call *call, const tq_projector *p) {
    const tq_call *inner = p->inner ? &p->inner->call : NULL;
    return inner && !inner->status
               ? call->status
               : tq_fail(call, inner ? inner->status : TQ_ERR_MEMORY, "%s", tq_message(p->inner));
}

static tq_status open_sparse(tq_projector *p, tq_type type) {
    const tq_geometry *g = &p->geometry;
    tq_sparse_config config = {g, .type = type, .symmetric = true, .subsets = 1, .slices = 1};
    p->slices = p->rows = 1;
    p->x = tq_new_vector(&p->storage, tq_pixel_count(g));
    p->y = tq_new_vector(&p->storage, tq_ray_count(g));
    return tq_sparse_operator_open(p->inner->runtime, &config, &p->a);
}

static tq_status open_volume(tq_projector *p, const tq_geometry *described) {
    tq_call *call = &p->inner->call;
    const tq_geometry *g = &p->geometry, fan = p->geometry;
    TQ_TRY(tq_expect(call, described->helix.tilt == 0,
                     "a projector takes no tilt; describe the tilted detector by poses"));
    TQ_TRY(tq_cone_complete(call, described, &fan, 0, 1, &p->geometry));
    p->slices = g->helix.slices;
    p->rows = g->helix.rows;
    tq_volume_config config = {{g, tq_region_of(g), {0, p->slices, 1}}, .rows = {0, p->rows, 1}};
    TQ_TRY(tq_volume_operator_open(p->inner->runtime, &config, &p->a));
    p->storage.uses_stores = true;
    p->storage.in_memory = tq_available(call) / 2;
    p->x = tq_new_vector(&p->storage, p->a.columns);
    p->y = tq_new_vector(&p->storage, p->a.rows);
    return call->status;
}

static tq_status make_operator(tq_projector *p, const tq_geometry *described, tq_type type) {
    tq_call *call = &p->inner->call;
    const tq_geometry *g = &p->geometry;
    TQ_TRY(tq_expect(call, !tq_is_volume(described) || type != TQ_FLOAT64,
                     "a volume is projected in single precision; leave out the precision"));
    TQ_TRY(tq_geometry_complete(call, described, NULL, &(tq_scan_options){0}, &p->geometry));
    TQ_TRY(tq_check_region(call, g));
    TQ_TRY(tq_job_start_runtime(p->inner));
    p->storage = tq_storage_on(call, NULL);
    p->line = tq_alloc(call, tq_max(g->size, g->detectors), sizeof *p->line);
    return tq_is_volume(described) ? open_volume(p, described)
                                   : open_sparse(p, type ? type : TQ_FLOAT64);
}

static void report_shapes(tq_context *context, const tq_projector *p) {
    const tq_geometry *g = &p->geometry;
    tq_region r = tq_region_of(g);
    const int64_t domain[] = {p->slices, tq_length_of(r.rows), tq_length_of(r.columns)};
    const int64_t range[] = {p->rows, g->views, g->detectors};
    int axes = tq_is_volume(g) ? 3 : 2;
    tq_job_report(context, "domain", tq_json_shape(axes, domain));
    tq_job_report(context, "range", tq_json_shape(axes, range));
}

static tq_status build(tq_context *context, tq_projector *p, const tq_geometry *described,
                       tq_type type) {
    tq_context_options options = context->options;
    options.size = sizeof options;
    options.device = TQ_DEVICE_CPU;
    options.mpi = 0;
    options.scratch = context->call.scratch;
    TQ_TRY(tq_context_create(&options, &p->inner));
    tq_call *call = tq_job_begin(p->inner, NULL);
    tq_status status = make_operator(p, described, type);
    /* Its products need no BLAS, and the callbacks need not outlive this call. */
    if (p->inner->blas_threads)
        tq_cpu_blas_threads(p->inner->blas_threads);
    p->inner->blas_threads = 0;
    call->progress = NULL;
    call->note = NULL;
    return status;
}

static tq_status create(tq_context *context, const tq_geometry *geometry,
                        const tq_projector_options *theirs, tq_projector **p) {
    tq_call *call = &context->call;
    tq_projector_options options;
    TQ_TRY(tq_take_options(call, theirs, &options, sizeof options));
    TQ_TRY(tq_expect(call, geometry && options.precision <= TQ_FLOAT64,
                     "a projector needs a geometry, and single or double precision"));
    *p = tq_new_handle(call, sizeof **p);
    if (!*p)
        return call->status;
    build(context, *p, geometry, options.precision);
    TQ_TRY(pass_on(call, *p));
    report_shapes(context, *p);
    return TQ_OK;
}

tq_status tq_projector_create(tq_context *context, const tq_geometry *geometry,
                              const tq_projector_options *options, tq_projector **result) {
    tq_job_begin(context, NULL);
    *result = NULL;
    tq_status status = create(context, geometry, options, result);
    if (status) {
        tq_projector_free(*result);
        *result = NULL;
    }
    return tq_job_end(context);
}

/* ---- Applying it --------------------------------------------------------------------------- */

/* The caller's array, which is passed through line by line. */
typedef struct cursor {
    char *at;
    tq_type type;
    bool is_input;
} cursor;

static void move_line(const tq_projector *p, cursor *c, tq_vector line) {
    tq_matrix theirs = tq_by_rows(c->at, c->type, 1, line.count);
    tq_matrix own = tq_by_rows(p->line, TQ_FLOAT64, 1, line.count);
    if (c->is_input) {
        tq_matrix_copy(theirs, own);
        tq_vector_put(line, p->line);
    } else {
        tq_vector_get(line, p->line);
        tq_matrix_copy(own, theirs);
    }
    c->at += line.count * tq_type_size(c->type);
}

/* A volume's operator has the region alone. A slice's has the whole image, with zeros around it. */
static void move_image(const tq_projector *p, cursor *c) {
    const tq_geometry *g = &p->geometry;
    tq_region r = tq_region_of(g);
    int64_t width = tq_length_of(r.columns), step = tq_is_volume(g) ? width : g->size;
    int64_t first = tq_is_volume(g) ? 0 : r.rows.first * step + r.columns.first;
    if (c->is_input && !tq_is_volume(g))
        tq_fill(0, p->x);
    for (int64_t row = 0; row < p->slices * tq_length_of(r.rows); row++)
        move_line(p, c, tq_subvector(p->x, first + row * step, width));
}

static void move_rays(const tq_projector *p, cursor *c) {
    for (int64_t row = 0; row < p->rows; row++)
        for (int64_t view = 0; view < p->geometry.views; view++)
            move_line(p, c, tq_nth(p->y, view * p->rows + row, p->geometry.detectors));
}

static tq_status apply(tq_call *call, const tq_projector *p, bool adjoint, int64_t count, cursor in,
                       cursor out) {
    TQ_TRY(tq_expect(call, p && in.at && out.at,
                     "applying needs a projector, an input and an output"));
    TQ_TRY(tq_expect(call, count >= 0 && (in.type == TQ_FLOAT32 || in.type == TQ_FLOAT64),
                     "a projector takes a count from 0, of arrays of float32 or float64"));
    for (int64_t k = 0; k < count && !p->inner->call.status && !tq_advance(call, 0); k++) {
        (adjoint ? move_rays : move_image)(p, &in);
        if (adjoint)
            tq_adjoint(&p->a, p->y, p->x);
        else
            tq_forward(&p->a, p->x, p->y);
        (adjoint ? move_image : move_rays)(p, &out);
    }
    return pass_on(call, p);
}

tq_status tq_projector_apply_many(tq_context *context, tq_projector *p, int adjoint, tq_type type,
                                  int64_t count, const void *in, void *out) {
    apply(tq_job_begin(context, NULL), p, adjoint, count, (cursor){(char *)in, type, true},
          (cursor){out, type, false});
    return tq_job_end(context);
}

tq_status tq_projector_apply(tq_context *context, tq_projector *p, int adjoint, const double *in,
                             double *out) {
    return tq_projector_apply_many(context, p, adjoint, TQ_FLOAT64, 1, in, out);
}

void tq_projector_free(tq_projector *p) {
    if (!p)
        return;
    tq_operator_close(&p->a);
    tq_storage_close(&p->storage);
    if (p->line)
        tq_free(&p->inner->call, p->line);
    if (p->inner)
        tq_job_end(p->inner);
    tq_context_free(p->inner);
    tq_geometry_clear(&p->geometry);
    free(p);
}
