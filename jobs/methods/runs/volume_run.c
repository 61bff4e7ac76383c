#include "jobs/methods/runs/volume_run.h"

#include "base/communicator.h"
#include "base/team.h"
#include "jobs/methods/runs/checkpoint.h"
#include "jobs/scan/cone_reading.h"
#include "solvers/volume/fdk.h"
#include "solvers/volume/volume_operator.h"

#include <unistd.h>

/* The volume's number of the output's slice k. */
static int64_t wanted_slice(const tq_recon_job *job, int64_t k) {
    tq_range wanted = job->io.sinograms.cone->wanted;
    return wanted.first + k * wanted.step;
}

tq_status tq_back_project_volume(tq_recon_job *job) {
    tq_slice_io *io = &job->io;
    const tq_cone_scan *cone = io->sinograms.cone;
    const tq_iteration_options *o = &job->iteration;
    tq_geometry g = tq_upright_cone(&io->sinograms);
    tq_port rows = tq_cone_rows(&io->sinograms);
    tq_problem_report_objective(&job->problem);
    io->unmeasured = io->partition.one_run = io->solver_crops = true;
    json_t *settings = json_pack("{s:s, s:i, s:b, s:i, s:f}", "name", "fbp", "filter", o->filter,
                                 "nonnegative", o->nonnegative, "iterations", 0, "beta", 0.0);
    TQ_TRY(tq_slice_io_output(io, job->images, &job->problem, settings, true));
    if (io->x.cols == 0)
        return TQ_OK;
    int64_t first = tq_partition_slice(&io->partition, 0);
    tq_range slices = {wanted_slice(job, first), wanted_slice(job, first + io->x.cols - 1) + 1,
                       cone->wanted.step};
    tq_fdk fdk = {{&g, io->region, slices},
                  tq_window_for(job),
                  o->nonnegative,
                  cone->rows,
                  tq_slice_io_job(io, 0)};
    fdk.job.b = &rows;
    TQ_TRY(tq_job_start_runtime(job->context));
    return tq_fdk_run(job->context->runtime, &fdk);
}

/* ---- Iterating ----------------------------------------------------------------------------- */

typedef struct volume_run {
    tq_iteration_run *run;
    tq_recon_job *job;
    tq_iteration *it;
    tq_geometry g;
    tq_volume_config config;
    tq_port rows;
    double *squares; /* of each row's values */
    tq_exchange exchange;
    tq_path exchange_path;
} volume_run;

static tq_vector image_of(const volume_run *v, int64_t slice) {
    return tq_nth(v->it->x, slice - v->config.grid.slices.first, tq_pixel_count(&v->g));
}

/* A ray that leaves the wanted slices still crosses the object, so all that it meets is solved for.
 */
static tq_status open_vectors(volume_run *v) {
    const tq_cone_scan *cone = v->job->io.sinograms.cone;
    tq_call *call = v->job->call;
    tq_iteration *it = v->it;
    tq_range slices = tq_cone_slices_for(&v->g, cone->rows);
    slices.first = tq_min(slices.first, cone->wanted.first);
    slices.end = tq_max(slices.end, cone->wanted.end);
    v->config = (tq_volume_config){tq_grid_of(&v->g, slices), cone->rows, it->options.subsets,
                                   call->communicator ? &v->exchange : NULL};
    it->geometry = &v->g;
    it->method = it->method == &tq_lsqr ? &tq_conjugate_gradients : it->method; /* fewer vectors */
    TQ_TRY(tq_volume_operator_open(v->job->context->runtime, &v->config, &it->a));
    it->m = it->a.rows;
    it->n = it->a.columns;
    it->count = 1;
    TQ_TRY(tq_iteration_place(it, v->job->context->runtime, NULL, 3));
    TQ_TRY(tq_iteration_allocate(it, 1));
    v->run->solution = tq_alloc(call, tq_pixel_count(&v->g), sizeof(double));
    v->run->truth =
        v->run->reference ? tq_alloc(call, tq_pixel_count(&v->g), sizeof(double)) : NULL;
    v->squares = tq_alloc(call, v->rows.cols, sizeof *v->squares);
    if (!v->config.exchange)
        return call->status;
    v->exchange_path = tq_beside_output(v->job, "shares");
    return tq_exchange_open(call, v->exchange_path.text, tq_max(it->m, it->n), &v->exchange);
}

static void load_row(void *self, int64_t row, void *lane) {
    const volume_run *v = self;
    float *values = lane;
    if (tq_move_slice(&v->rows, row, values, values + tq_round_up(v->rows.rows, 16)))
        return;
    for (int64_t k = 0; k < v->rows.rows; k++)
        v->squares[row] += isnan(values[k]) ? 0 : (double)values[k] * values[k];
    tq_move_sinogram(v->it, v->it->b, row, values, true);
}

/* Reading leaves the roughness of each row, relative to its size. */
static tq_status load_data(volume_run *v) {
    tq_call *call = v->job->call;
    const tq_sinograms *s = &v->job->io.sinograms;
    int64_t lane = 4 * tq_round_up(v->rows.rows, 16) + v->rows.work;
    double noise = 0, all = 0;
    tq_stage(call, "read", (double)v->rows.cols);
    TQ_TRY(tq_run_stream(
        call, &(tq_stream){"read", v->rows.cols, lane, .work = 1, .self = v, .run = load_row}));
    for (int64_t row = 0; s->roughness && row < v->rows.cols; row++) {
        noise += v->squares[row] * pow(s->roughness[row * s->cone->bin], 2);
        all += v->squares[row];
    }
    v->job->io.volume_noise = all > 0 ? sqrt(noise / all) : 0;
    return TQ_OK;
}

static tq_status give_row(void *self, int64_t row, float *values, void *work) {
    (void)work;
    const volume_run *v = self;
    return tq_move_sinogram(v->it, v->it->b, row, values, false);
}

static tq_status take_image(void *self, int64_t k, float *values, void *work) {
    (void)work;
    const volume_run *v = self;
    return tq_write_floats(image_of(v, v->config.grid.slices.first + k), values);
}

/* The user's start covers the wanted slices. FDK fills the others, for the methods that start so.
 */
static tq_status set_start(volume_run *v) {
    tq_recon_job *job = v->job;
    tq_port b = {v->rows.rows, v->rows.cols, false, v, .move_slice = give_row};
    tq_port x = {tq_pixel_count(&v->g), tq_length_of(v->config.grid.slices), false, v,
                 .move_slice = take_image};
    tq_fdk fdk = {v->config.grid, .nonnegative = job->iteration.nonnegative, .rows = v->config.rows,
                  .job = {.b = &b, .x = &x}};
    if ((job->method->volume_iterations || v->run->start) && job->io.sinograms.cone->suits_fbp)
        TQ_TRY(tq_fdk_run(job->context->runtime, &fdk));
    for (int64_t k = 0; v->run->start && k < job->io.partition.x.cols; k++) {
        tq_read_image(v->run, v->run->start, k, v->run->solution);
        tq_vector_put(image_of(v, wanted_slice(job, k)), v->run->solution);
    }
    return job->call->status;
}

/* The largest singular vector is nearly flat, so one step of the power method from there will do.
 */
static double estimate_sigma(const tq_iteration *it) {
    tq_fill(1, it->z);
    tq_forward(&it->a, it->z, it->y);
    tq_adjoint(&it->a, it->y, it->z);
    return tq_norm(it->z) / fmax(DBL_MIN, tq_norm(it->y));
}

static void log_step(const volume_run *v) {
    tq_iteration_run *r = v->run;
    for (int64_t k = 0; k < v->job->io.x.cols; k++) {
        if (r->reference) {
            tq_vector_get(image_of(v, wanted_slice(v->job, k)), r->solution);
            tq_read_image(r, r->reference, k, r->truth);
        }
        tq_log_image(r, k, 0, v->it->slice->residual);
    }
}

static tq_status write_slices(const volume_run *v) {
    tq_slice_io *io = &v->job->io;
    float *image = (float *)v->run->solution;
    for (int64_t k = 0; k < io->x.cols; k++) {
        int64_t slice = wanted_slice(v->job, tq_partition_slice(&io->partition, k));
        TQ_TRY(tq_read_floats(image_of(v, slice), image));
        TQ_TRY(io->x.move(io->x.self, 0, k, tq_by_columns(image, TQ_FLOAT32, io->x.rows, 1)));
        io->partition.own.residual[k] = v->it->slice->residual;
        io->partition.own.iterations[k] = (double)v->it->slice->iterations;
    }
    v->run->unconverged = v->it->slice->done ? 0 : io->x.cols;
    tq_report_iterations(v->run);
    return io->x.cols ? tq_partition_commit(&io->partition, io->x.cols) : TQ_OK;
}

static tq_status iterate(volume_run *v) {
    tq_iteration *it = v->it;
    TQ_TRY(open_vectors(v));
    TQ_TRY(load_data(v));
    TQ_TRY(set_start(v));
    tq_stage(v->job->call, "iterate", 1);
    it->sigma = it->penalty ? estimate_sigma(it) : 0;
    tq_iteration_begin(it);
    tq_checkpoint checkpoint = tq_resume_iteration(v->job, it);
    while (tq_iteration_step(it, it->options.log)) {
        if (it->options.log)
            log_step(v);
        tq_keep_iteration(&checkpoint, it);
    }
    TQ_TRY(tq_iteration_end(it));
    TQ_TRY(write_slices(v));
    tq_remove_checkpoint(&checkpoint);
    return TQ_OK;
}

tq_status tq_iterate_volume(tq_iteration_run *r) {
    tq_sinograms *s = &r->job->io.sinograms;
    tq_call *call = r->job->call;
    volume_run v = {r, r->job, &r->it, tq_upright_cone(s), .rows = tq_cone_rows(s)};
    iterate(&v);
    tq_iteration_close(&r->it);
    r->it.geometry = NULL;
    tq_floats_close(&v.exchange.file);
    if (*v.exchange_path.text && tq_leads(call))
        unlink(v.exchange_path.text);
    tq_free(call, v.squares);
    tq_free(call, r->solution);
    tq_free(call, r->truth);
    return call->status;
}
