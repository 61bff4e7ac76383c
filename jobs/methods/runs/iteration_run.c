#include "jobs/methods/runs/iteration_run.h"

#include "formats/input.h"

#include <math.h>
#include <string.h>

tq_sparse_config tq_operator_for(const tq_problem *p, int64_t slices) {
    return (tq_sparse_config){.sparse = p->matrix.sparse ? &p->matrix.csr.port : NULL,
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

/* ---- Start and reference images ------------------------------------------------------------ */

/* Like the output without its region, or one image for all slices. Leaves *result alone for NULL.
 */
static tq_status open_images(const tq_slice_io *io, const tq_data *data, tq_reader **result) {
    tq_call *call = &io->context->call;
    tq_array_spec whole = io->writer->spec, *spec = &whole;
    uint64_t hash;
    if (spec->whole_side)
        spec->shape[1] = spec->shape[2] = spec->whole_side;
    if (!data)
        return TQ_OK;
    TQ_TRY(tq_reader_open(call, data, result));
    tq_reader *reader = *result;
    const int64_t *shape = reader->shape;
    bool one_vector = tq_volume(shape) == io->x.rows && tq_min(shape[1], shape[2]) == 1;
    bool one_image = shape[1] == spec->shape[1] && shape[2] == spec->shape[2];
    bool one = shape[0] == 1 && (io->columns ? one_vector : one_image);
    if (!one && memcmp(shape, spec->shape, sizeof spec->shape) != 0)
        return tq_fail(call, TQ_ERR_INPUT,
                       "%s is %s but the result is %s; give that shape, or one slice of it",
                       reader->name.text, tq_shape_label(reader->axes, shape).text,
                       tq_shape_label(spec->axes, spec->shape).text);
    if (reader->allocates)
        TQ_TRY(tq_reader_spool(reader));
    return tq_check_array(reader, &hash);
}

/* Pixels outside the support are no unknowns, and start at zero. */
void tq_read_image(const tq_iteration_run *r, tq_reader *reader, int64_t slice, double *values) {
    const tq_slice_io *io = &r->job->io;
    int axis = io->columns ? 2 : 0;
    tq_box box = tq_whole(reader->shape);
    if (tq_volume(reader->shape) != io->x.rows) {
        box.start[axis] = slice;
        box.count[axis] = 1;
    }
    tq_read(reader, box, values);
    for (int64_t j = 0; reader == r->start && r->it.edges && j < io->x.rows; j++)
        values[j] = r->it.edges[j] & TQ_INSIDE ? values[j] : 0;
}

void tq_log_image(tq_iteration_run *r, int64_t slice, int64_t place, double residual) {
    int64_t pixels = r->job->io.x.rows, side = r->it.geometry ? r->it.geometry->size : 1;
    tq_matrix image = {0}, truth = {0};
    if (r->reference) {
        image = tq_by_rows(r->solution + place * pixels, TQ_FLOAT64, side, pixels / side);
        truth = tq_by_rows(r->truth + place * pixels, TQ_FLOAT64, side, pixels / side);
    }
    tq_log_slice(&r->log, slice, r->it.steps, residual, image, truth);
}

/* ---- Options ------------------------------------------------------------------------------- */

static tq_status complete_options(tq_recon_job *job) {
    enum { UNTIL_CONVERGED = 20000 };
    const double settled = 1e-3; /* the change of a volume in one step */
    const tq_problem *p = &job->problem;
    const tq_iterative_method *table = job->method->iterative;
    tq_iteration_options *o = &job->iteration;
    int64_t views = p->is_scanner ? p->geometry.views : p->matrix.rows;
    bool exactly_that_many = o->iterations && o->tolerance == 0;
    if (o->subsets > views)
        return tq_fail(job->call, TQ_ERR_USAGE,
                       "--subsets %" PRId64 " exceeds the %" PRId64 " views or rows", o->subsets,
                       views);
    if (tq_is_whole_cone(job) && job->method->volume_iterations) {
        o->tolerance = o->tolerance > 0 || o->iterations ? o->tolerance : settled;
        o->iterations = o->iterations ? o->iterations : job->method->volume_iterations;
    }
    if (!o->iterations)
        o->iterations = o->tolerance > 0 || o->descent == TQ_DESCENT_PLAIN ? UNTIL_CONVERGED
                                                                           : table->iterations;
    if (table->is_krylov && o->tolerance == 0 && !exactly_that_many)
        o->tolerance = p->options.precision == TQ_FLOAT32 ? 1e-5 : 1e-9;
    o->subsets = o->subsets ? o->subsets : tq_clamp(table->subsets, 1, views);
    /* Neighbouring views are nearly the same equation, and ART overshoots on a long run of them. */
    double relax =
        table->in_order && p->is_scanner ? fmin(table->relax, 16 / (double)views) : table->relax;
    o->relax = o->relax > 0 ? o->relax : relax;
    o->beta = o->beta > 0 ? o->beta : table->beta;
    o->delta = o->delta > 0 ? o->delta : 0.1;
    o->nonnegative |= job->method->nonnegative;
    return TQ_OK;
}

/* ---- Batch after batch --------------------------------------------------------------------- */

static void log_batch(tq_iteration_run *r, int64_t first) {
    tq_iteration *it = &r->it;
    if (r->reference)
        tq_vector_get(tq_subvector(it->x, 0, it->count * it->n), r->solution);
    for (int s = 0; s < it->count; s++)
        if (it->slice[s].iterations == it->steps)
            tq_log_image(r, first + s, s, it->slice[s].residual);
}

static tq_status load_batch(tq_iteration_run *r, int64_t first) {
    tq_iteration *it = &r->it;
    TQ_TRY(r->load(r, first));
    memset(r->solution, 0, (size_t)(it->count * it->n) * sizeof *r->solution);
    for (int s = 0; s < it->count; s++) {
        int64_t slice = tq_partition_slice(&r->job->io.partition, first + s);
        if (r->start)
            tq_read_image(r, r->start, slice, r->solution + s * it->n);
        if (r->reference)
            tq_read_image(r, r->reference, slice, r->truth + s * it->n);
    }
    tq_vector_put(tq_subvector(it->b, 0, it->count * it->m), r->data);
    tq_vector_put(tq_subvector(it->x, 0, it->count * it->n), r->solution);
    return r->job->call->status;
}

static tq_status run_batch(tq_iteration_run *r, int64_t first) {
    tq_iteration *it = &r->it;
    tq_slice_io *io = &r->job->io;
    TQ_TRY(load_batch(r, first));
    r->job->call->done = (double)first;
    tq_iteration_begin(it);
    while (tq_iteration_step(it, it->options.log))
        if (it->options.log)
            log_batch(r, first);
    TQ_TRY(tq_iteration_end(it));
    for (int s = 0; s < it->count; s++) {
        io->partition.own.residual[first + s] = it->slice[s].residual;
        io->partition.own.iterations[first + s] = (double)it->slice[s].iterations;
        r->unconverged += !it->slice[s].done;
    }
    tq_vector_get(tq_subvector(it->x, 0, it->count * it->n), r->solution);
    TQ_TRY(tq_move_vectors(r->job->call, &io->x, first, it->count, r->solution));
    return tq_partition_commit(&io->partition, first + it->count);
}

void tq_report_iterations(tq_iteration_run *r) {
    tq_slice_io *io = &r->job->io;
    const tq_iteration *it = &r->it;
    if (r->unconverged && it->options.tolerance > 0)
        tq_note(r->job->call,
                "%" PRId64 " of %" PRId64 " slices did not reach the tolerance in %" PRId64
                " iterations; raise --iterations",
                r->unconverged, io->b.cols, it->options.iterations);
    io->unconverged = r->unconverged > 0;
    io->iterated = true;
    if (it->penalty)
        tq_job_report(r->job->context, "sigma", tq_json_real(it->sigma));
}

tq_status tq_iterate_batches(tq_iteration_run *r) {
    tq_call *call = r->job->call;
    tq_iteration *it = &r->it;
    int64_t slices = r->job->io.b.cols, batch = it->a.batch;
    bool is_apart = it->storage.device;
    r->data = is_apart ? tq_alloc(call, batch * it->m, sizeof(double)) : it->b.values;
    r->solution = is_apart ? tq_alloc(call, batch * it->n, sizeof(double)) : it->x.values;
    r->truth = r->reference ? tq_alloc(call, batch * it->n, sizeof(double)) : NULL;
    tq_stage(call, "iterate", (double)slices);
    for (int64_t first = 0; first < slices && !call->status; first += batch) {
        it->count = (int)tq_min(batch, slices - first);
        run_batch(r, first);
    }
    if (!call->status)
        tq_report_iterations(r);
    tq_free(call, is_apart ? r->data : NULL);
    tq_free(call, is_apart ? r->solution : NULL);
    tq_free(call, r->truth);
    return call->status;
}

static tq_status open_and_run(tq_iteration_run *r, const tq_iteration_driver *driver) {
    tq_recon_job *job = r->job;
    const tq_iteration_options *o = &job->iteration;
    tq_problem_report_objective(&job->problem);
    TQ_TRY(complete_options(job));
    job->io.partition.one_run |= tq_is_whole_cone(job);
    TQ_TRY(tq_slice_io_output(&job->io, job->images, &job->problem, driver->settings(job),
                              !o->start && !o->log));
    if (job->io.b.cols == 0 && !(tq_is_whole_cone(job) && job->call->communicator))
        return TQ_OK; /* but a rank without slices still has a share in a volume's products */
    r->it = tq_iteration_for(&job->problem, job->method->iterative, o);
    TQ_TRY(open_images(&job->io, o->start, &r->start));
    TQ_TRY(open_images(&job->io, o->reference, &r->reference));
    if (o->log)
        TQ_TRY(tq_log_begin(job->call, &r->log, o->log, o->reference));
    TQ_TRY(tq_job_start_runtime(job->context));
    return driver->iterate(r);
}

tq_status tq_run_iterations(tq_recon_job *job, const tq_iteration_driver *driver) {
    tq_iteration_run r = {.job = job, .load = driver->load};
    open_and_run(&r, driver);
    tq_output_finish(job->call, &r.log.output);
    tq_reader_close(r.start);
    tq_reader_close(r.reference);
    return job->call->status;
}
