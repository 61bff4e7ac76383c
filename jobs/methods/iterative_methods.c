#include "jobs/methods/iterative_methods.h"

#include "formats/input.h"
#include "jobs/methods/iteration_log.h"
#include "solvers/fourier/fft_ml.h"

#include <math.h>
#include <string.h>

tq_operator_config tq_operator_for(const tq_problem *p, int64_t slices) {
    return (tq_operator_config){.sparse = p->matrix.sparse ? &p->matrix.csr.port : NULL,
                                .dense = p->matrix.reader ? &p->matrix.port : NULL,
                                .type = p->options.precision,
                                .symmetric = p->options.symmetry == TQ_SYMMETRY_AUTO,
                                .slices = slices};
}

tq_iteration tq_iteration_for(const tq_problem *p, const tq_iterative_method *method,
                              const tq_iteration_options *options) {
    return (tq_iteration){method,
                          *options,
                          p->is_scanner ? &p->geometry : NULL,
                          method->is_krylov ? p->options.penalty : TQ_PENALTY_DEFAULT,
                          p->options.lambda,
                          .has_start = options->start != NULL};
}

/* The direct method gives half weight to an end view that repeats the first, and to the first.
 * NULL if there is no such view. */
static double *twin_weights(tq_call *call, const tq_geometry *g) {
    tq_symmetry s;
    double *weight = NULL;
    if (!tq_symmetry_find(call, g, TQ_TRIVIAL_GROUP, &s) && s.view[0].share != 1)
        weight = tq_alloc(call, tq_ray_count(g), sizeof *weight);
    for (int64_t ray = 0; weight && ray < tq_ray_count(g); ray++)
        weight[ray] = sqrt(s.view[ray / g->detectors].share);
    tq_symmetry_free(call, &s);
    return weight;
}

/* ---- Start and reference images ------------------------------------------------------------ */

/* Like the output, or one image for all slices. NULL for NULL. */
static tq_reader *open_images(const tq_slice_io *io, const tq_data *data) {
    tq_call *call = &io->context->call;
    const tq_array_spec *spec = &io->writer->spec;
    tq_reader *reader = NULL;
    uint64_t hash;
    if (!data || tq_reader_open(call, data, &reader))
        return reader;
    bool one = io->columns ? tq_volume(reader->shape) == io->x.rows && reader->shape[0] == 1 &&
                                 tq_min(reader->shape[1], reader->shape[2]) == 1
                           : reader->shape[0] == 1 && reader->shape[1] == spec->shape[1] &&
                                 reader->shape[2] == spec->shape[2];
    if (!one && memcmp(reader->shape, spec->shape, sizeof spec->shape) != 0)
        tq_fail(call, TQ_ERR_INPUT,
                "%s is %s but the result is %s; give that shape, or one slice of it",
                reader->name.text, tq_shape_label(reader->axes, reader->shape).text,
                tq_shape_label(spec->axes, spec->shape).text);
    else if (!(reader->allocates && tq_reader_spool(reader)))
        tq_check_array(reader, &hash);
    return reader;
}

static void read_images(const tq_slice_io *io, tq_reader *reader, int64_t first, int count,
                        double *values) {
    int axis = io->columns ? 2 : 0;
    for (int k = 0; k < count; k++) {
        tq_box box = tq_whole(reader->shape);
        if (tq_volume(reader->shape) != io->x.rows) {
            box.start[axis] = tq_partition_slice(&io->partition, first + k);
            box.count[axis] = 1;
        }
        tq_read(reader, box, values + k * io->x.rows);
    }
}

/* ---- The iterative methods ----------------------------------------------------------------- */

typedef struct run {
    tq_call *call;
    tq_slice_io *io;
    tq_iteration it;
    tq_reader *start, *reference;
    double *truth;
    int64_t unconverged;
    tq_iteration_log log;
    tq_parallel_views parallel; /* fft-ml's */
} run;

static void run_batch(run *r, int64_t first) {
    tq_iteration *it = &r->it;
    if (r->parallel.source)
        tq_back_project(&r->parallel, first, it->count, it->data);
    else
        tq_move_vectors(r->call, &r->io->b, first, it->count, it->data);
    memset(it->solution, 0, (size_t)(it->count * it->n) * sizeof *it->solution);
    if (r->start)
        read_images(r->io, r->start, first, it->count, it->solution);
    for (int64_t k = 0; r->start && it->edges && k < it->count * it->n; k++)
        it->solution[k] = it->edges[k % it->n] & TQ_INSIDE ? it->solution[k] : 0;
    if (r->reference)
        read_images(r->io, r->reference, first, it->count, r->truth);
    r->log.first = first;
    r->log.reference = r->truth;
    r->call->done = (double)first;
    if (tq_iterate(it, it->options.log ? tq_log_step : NULL, &r->log))
        return;
    for (int s = 0; s < it->count; s++) {
        r->io->partition.own.residual[first + s] = it->slice[s].residual;
        r->io->partition.own.iterations[first + s] = (double)it->slice[s].iterations;
        r->unconverged += !it->slice[s].done;
    }
    if (!tq_move_vectors(r->call, &r->io->x, first, it->count, it->solution))
        tq_partition_commit(&r->io->partition, first + it->count);
}

static void run_all(run *r, const tq_problem *p) {
    tq_iteration *it = &r->it;
    int64_t slices = r->io->b.cols, batch = it->batch;
    if (it->method->needs_positive_matrix && !tq_operator_is_nonnegative(it->a))
        tq_fail(r->call, TQ_ERR_INPUT,
                "%s has negative entries, which this method cannot take; use lsqr or art",
                p->name.text);
    r->truth = r->reference ? tq_alloc(r->call, batch * it->n, sizeof *r->truth) : NULL;
    tq_stage(r->call, "iterate", (double)slices);
    for (int64_t first = 0; first < slices && !r->call->status; first += batch) {
        it->count = (int)tq_min(batch, slices - first);
        run_batch(r, first);
    }
    if (r->unconverged && it->options.tolerance > 0 && !r->call->status)
        tq_note(r->call,
                "%" PRId64 " of %" PRId64 " slices did not reach the tolerance in %" PRId64
                " iterations; raise --iterations",
                r->unconverged, slices, it->options.iterations);
    r->io->unconverged = r->unconverged > 0;
    r->io->iterated = true;
    if (it->penalty)
        tq_job_report(p->context, "sigma", tq_json_real(it->sigma));
}

static void run_with_operator(run *r, const tq_problem *p) {
    const tq_iteration_options *o = &r->it.options;
    const tq_slice_io *io = r->io;
    double *weight =
        p->is_scanner && r->it.method->is_krylov ? twin_weights(r->call, &p->geometry) : NULL;
    tq_operator_config config = tq_operator_for(p, io->b.cols);
    config.bytes_per_slice = 8 * ((o->reference ? io->x.rows : 0) + (o->log ? io->b.rows : 0));
    config.bytes_besides = 8 * io->partition.b.cols; /* for committing */
    r->it.row_weight = weight;
    if (!tq_iteration_open(p->context->runtime, &r->it, config))
        run_all(r, p);
    tq_iteration_close(&r->it);
    tq_free(r->call, weight);
}

static tq_range own_range(const tq_slice_io *io) {
    tq_range all = io->sinograms.options.slices;
    int64_t step = tq_max(1, all.step),
            first = all.first + step * tq_partition_slice(&io->partition, 0);
    return (tq_range){first, first + step * (io->b.cols - 1) + 1, step};
}

/* A slice for each worker keeps them all busy between the transforms too. */
static void run_fft_ml(run *r, const tq_problem *p) {
    const tq_geometry *g = &p->geometry;
    const tq_sinograms *s = &r->io->sinograms;
    tq_runtime *runtime = p->context->runtime;
    int64_t each = tq_fft_ml_bytes_each(g->size) + 8 * (3 * tq_pixel_count(g) + tq_ray_count(g));
    int64_t batch = tq_clamp(tq_available(r->call) / 4 / each, 1,
                             tq_min(tq_runtime_threads(runtime), r->io->b.cols));
    r->parallel = (tq_parallel_views){runtime, g, .batch = (int)batch};
    if (2 * tq_image_reach(g) < 0.9 * tq_field_of_view(g))
        tq_note(r->call, "the image is smaller than the field of view, and fft-ml shades it if any "
                         "of the object lies outside");
    if (s->helical)
        tq_views_of_helix(&r->parallel, &s->helical->geometry, &s->helical->port, own_range(r->io),
                          batch * each + tq_fft_ml_bytes_shared(g->size));
    else
        tq_views_of_sinograms(&r->parallel, &r->io->b);
    if (!r->call->status && !tq_fft_ml_open(&r->it, &r->parallel))
        run_all(r, p);
    tq_fft_ml_close(&r->it);
    tq_views_close(&r->parallel);
}

tq_status tq_iterate_study(const tq_problem *p, tq_slice_io *io, const tq_iterative_method *method,
                           const tq_iteration_options *o) {
    tq_call *call = &p->context->call;
    run r = {call, io, tq_iteration_for(p, method, o), open_images(io, o->start),
             .reference = open_images(io, o->reference)};
    if (!(o->log && tq_log_begin(call, &r.log, o->log, o->reference)) && tq_job_runtime(p->context))
        (method == &tq_fft_ml ? run_fft_ml : run_with_operator)(&r, p);
    tq_output_finish(call, &r.log.output);
    tq_reader_close(r.start);
    tq_reader_close(r.reference);
    tq_free(call, r.truth);
    return call->status;
}
