#include "jobs/methods/iteration_run.h"

#include "formats/input.h"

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

/* ---- Start and reference images ------------------------------------------------------------ */

/* Like the output, or one image for all slices. Leaves *result alone for NULL. */
static tq_status open_images(const tq_slice_io *io, const tq_data *data, tq_reader **result) {
    tq_call *call = &io->context->call;
    const tq_array_spec *spec = &io->writer->spec;
    uint64_t hash;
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

/* ---- Options ------------------------------------------------------------------------------- */

static tq_status complete_options(tq_recon_job *job) {
    enum { UNTIL_CONVERGED = 20000 };
    const tq_problem *p = &job->problem;
    const tq_iterative_method *table = job->method->iterative;
    tq_iteration_options *o = &job->iteration;
    int64_t views = p->is_scanner ? p->geometry.views : p->matrix.rows;
    bool exactly_that_many = o->iterations && o->tolerance == 0;
    if (o->subsets > views)
        return tq_fail(job->call, TQ_ERR_USAGE,
                       "--subsets %" PRId64 " exceeds the %" PRId64 " views or rows", o->subsets,
                       views);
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

static tq_status run_batch(tq_iteration_run *r, int64_t first) {
    tq_iteration *it = &r->it;
    tq_slice_io *io = &r->job->io;
    TQ_TRY(r->load(r, first));
    memset(it->solution, 0, (size_t)(it->count * it->n) * sizeof *it->solution);
    if (r->start)
        read_images(io, r->start, first, it->count, it->solution);
    for (int64_t k = 0; r->start && it->edges && k < it->count * it->n; k++)
        it->solution[k] = it->edges[k % it->n] & TQ_INSIDE ? it->solution[k] : 0;
    if (r->reference)
        read_images(io, r->reference, first, it->count, r->truth);
    r->log.first = first;
    r->log.reference = r->truth;
    r->job->call->done = (double)first;
    TQ_TRY(tq_iterate(it, it->options.log ? tq_log_step : NULL, &r->log));
    for (int s = 0; s < it->count; s++) {
        io->partition.own.residual[first + s] = it->slice[s].residual;
        io->partition.own.iterations[first + s] = (double)it->slice[s].iterations;
        r->unconverged += !it->slice[s].done;
    }
    TQ_TRY(tq_move_vectors(r->job->call, &io->x, first, it->count, it->solution));
    return tq_partition_commit(&io->partition, first + it->count);
}

tq_status tq_iterate_batches(tq_iteration_run *r) {
    tq_call *call = r->job->call;
    tq_slice_io *io = &r->job->io;
    tq_iteration *it = &r->it;
    int64_t slices = io->b.cols, batch = it->batch;
    if (r->reference)
        r->truth = tq_alloc(call, batch * it->n, sizeof *r->truth);
    TQ_TRY(call->status);
    tq_stage(call, "iterate", (double)slices);
    for (int64_t first = 0; first < slices; first += batch) {
        it->count = (int)tq_min(batch, slices - first);
        TQ_TRY(run_batch(r, first));
    }
    if (r->unconverged && it->options.tolerance > 0)
        tq_note(call,
                "%" PRId64 " of %" PRId64 " slices did not reach the tolerance in %" PRId64
                " iterations; raise --iterations",
                r->unconverged, slices, it->options.iterations);
    io->unconverged = r->unconverged > 0;
    io->iterated = true;
    if (it->penalty)
        tq_job_report(r->job->context, "sigma", tq_json_real(it->sigma));
    return TQ_OK;
}

static tq_status open_and_run(tq_iteration_run *r, const tq_iteration_driver *driver) {
    tq_recon_job *job = r->job;
    const tq_iteration_options *o = &job->iteration;
    tq_problem_report_objective(&job->problem);
    TQ_TRY(complete_options(job));
    TQ_TRY(tq_slice_io_output(&job->io, job->images, &job->problem, driver->settings(job),
                              !o->start && !o->log));
    if (job->io.b.cols == 0)
        return TQ_OK;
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
    tq_free(job->call, r.truth);
    return job->call->status;
}
