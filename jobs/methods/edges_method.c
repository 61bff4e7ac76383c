/* Total variation, with a weight from the data. Neighbouring slices of a volume help each other.
 */
#include "imaging/statistics.h"
#include "jobs/methods/method.h"
#include "jobs/methods/runs/volume_run.h"
#include "jobs/scan/sinogram_reading.h"
#include "matgen/coverage.h"
#include "solvers/edges/edge_solve.h"
#include "solvers/edges/volume_edges.h"

#include <math.h>

enum { MOST_PAIRS = 5, LEAST_VIEWS = 20, MOST_ITERATIONS = 2000 };
#define TOLERANCE 5e-3

/* Of their detail, the share by which neighbours in a volume differ at the most. */
#define LARGEST_CHANGE 0.1

static tq_status check(const tq_recon_job *job) {
    const tq_iteration_options *o = &job->iteration;
    TQ_TRY(tq_expect(
        job->call, !o->start && !o->log,
        "--method edges takes no --start or --log; remove that, or choose another method"));
    return tq_expect(job->call, !(o->nonnegative && o->allow_negative),
                     "give --nonnegative or --allow-negative, not both");
}

/* ---- Whether the stack is a volume --------------------------------------------------------- */

/* A few pairs of neighbours, spread over the stack. Empty ones say nothing, and are left out. */
typedef struct neighbours {
    int64_t count, slice[MOST_PAIRS];
    double noise[MOST_PAIRS], signal[MOST_PAIRS], own_noise[MOST_PAIRS], change[MOST_PAIRS],
        variance[MOST_PAIRS];
} neighbours;

static void compare(const tq_geometry *g, const float *first, float *second, neighbours *n) {
    tq_sinogram_levels a = tq_measure_levels(g, first), b = tq_measure_levels(g, second);
    for (int64_t k = 0; k < tq_ray_count(g); k++)
        second[k] -= first[k];
    tq_sinogram_levels apart = tq_measure_levels(g, second);
    double variance = a.noise * a.noise + b.noise * b.noise;
    if (!(variance > 0))
        return;
    n->slice[n->count] += b.signal > a.signal;
    n->noise[n->count] = sqrt(variance / 2);
    n->signal[n->count] = hypot(a.signal, b.signal) / M_SQRT2;
    n->variance[n->count] = (a.variance + b.variance) / 2;
    n->own_noise[n->count] = fmin(1, apart.noise * apart.noise / variance);
    n->change[n->count++] = apart.detail / (a.detail + b.detail + variance);
}

static tq_status compare_neighbours(tq_recon_job *job, neighbours *n) {
    tq_sinograms *s = &job->io.sinograms;
    int64_t rays = job->io.b.rows, pairs = tq_min(MOST_PAIRS, s->slices - 1),
            repaired = s->repaired;
    float *pair = tq_alloc(job->call, 2 * rays, sizeof *pair);
    for (int64_t k = 0; pair && k < pairs; k++) {
        n->slice[n->count] = tq_min(s->slices - 2, tq_sample_slice(s, k, pairs));
        if (tq_sinograms_read(s, n->slice[n->count], tq_by_columns(pair, TQ_FLOAT32, rays, 2)) ==
            TQ_OK)
            compare(&job->problem.geometry, pair, pair + rays, n);
    }

    s->repaired = repaired;
    tq_free(job->call, pair);
    return job->call->status;
}

/* The middle slice, unless it has less than half the signal of another. An empty one would be done
 * at once. */
static tq_status choose_pilot(tq_recon_job *job, const neighbours *n, int64_t *pilot) {
    tq_sinograms *s = &job->io.sinograms;
    int64_t rays = job->io.b.rows, repaired = s->repaired;
    float *middle = tq_alloc(job->call, rays, sizeof *middle);
    *pilot = s->slices / 2;
    if (middle &&
        tq_sinograms_read(s, *pilot, tq_by_columns(middle, TQ_FLOAT32, rays, 1)) == TQ_OK) {
        double to_beat = 2 * tq_measure_levels(&job->problem.geometry, middle).signal;
        for (int64_t k = 0; k < n->count; k++) {
            *pilot = n->signal[k] > to_beat ? n->slice[k] : *pilot;
            to_beat = fmax(to_beat, n->signal[k]);
        }
    }
    s->repaired = repaired;
    tq_free(job->call, middle);
    return job->call->status;
}

/* Views that lie between others say nothing of a missing wedge, and very few say little at all. */
static tq_status choose_factor(tq_recon_job *job, tq_edge_job *edges) {
    const tq_sinograms *s = &job->io.sinograms;
    int64_t repaired = s->repaired;
    double factor = 1;
    tq_edge_job trial = *edges;
    tq_port rows = job->io.b;
    rows.work = tq_sinograms_slice_bytes(&job->io.sinograms);
    trial.stack = &rows;
    trial.options = (tq_iteration_options){.iterations = MOST_ITERATIONS,
                                           .tolerance = TOLERANCE,
                                           .allow_negative = job->iteration.allow_negative};
    if (edges->geometry->views >= LEAST_VIEWS && tq_has_sinograms(s) &&
        tq_measures_every_line(job->call, edges->geometry))
        TQ_TRY(tq_choose_edge_factor(job->context->runtime, &trial, &factor));
    job->io.sinograms.repaired = repaired;
    edges->options.beta *= factor;
    return job->call->status;
}

/* Leaves the weights at zero for slices that stand alone. */
static tq_status weigh(tq_recon_job *job, tq_edge_job *edges) {
    const tq_sinograms *s = &job->io.sinograms;
    neighbours n = {0};
    *edges = (tq_edge_job){&job->problem.geometry, job->iteration,
                           .are_counts = s->values == TQ_VALUES_COUNTS && s->paganin_length == 0 &&
                                         !s->corrections.outside && !tq_is_whole_cone(job),
                           .stack = &job->io.partition.b};
    TQ_TRY(tq_job_start_runtime(job->context));
    TQ_TRY(compare_neighbours(job, &n));
    TQ_TRY(choose_pilot(job, &n, &edges->pilot));
    TQ_TRY(choose_factor(job, edges));
    if (job->iteration.separate_slices || n.count == 0)
        return TQ_OK;
    double change = tq_median(n.change, n.count);
    if (change > LARGEST_CHANGE && !tq_is_whole_cone(job)) {
        tq_note(job->call,
                "neighbouring slices differ in %.0f%% of their detail, so each is solved alone",
                fmin(100, 100 * change));
        return TQ_OK;
    }
    tq_sinogram_levels levels = {tq_median(n.noise, n.count), tq_median(n.signal, n.count),
                                 .variance = tq_median(n.variance, n.count)};
    edges->weights = tq_edge_weights_for(edges->geometry, levels, tq_median(n.own_noise, n.count),
                                         edges->options.beta, edges->are_counts);
    return TQ_OK;
}

/* ---- The job ------------------------------------------------------------------------------- */

/* What no view sees is filled in by the variation alone, in many small steps. */
static void complete_options(tq_recon_job *job) {
    tq_iteration_options *o = &job->iteration;
    if (!o->iterations && o->tolerance == 0)
        o->tolerance =
            tq_measures_every_line(job->call, &job->problem.geometry) ? TOLERANCE : TOLERANCE / 15;
    o->iterations = o->iterations ? o->iterations : MOST_ITERATIONS;
    o->beta = o->beta > 0 ? o->beta : 1;
}

static json_t *settings(const tq_iteration_options *o, bool is_volume) {
    return json_pack("{s:s, s:I, s:f, s:f, s:b, s:b}", "name", "edges", "iterations",
                     (json_int_t)o->iterations, "tolerance", o->tolerance, "beta", o->beta,
                     "nonnegative", !o->allow_negative, "volume", is_volume);
}

/* For slices that stand alone, those of the middle one. */
static tq_edge_weights typical_weights(tq_recon_job *job, const tq_edge_job *edges) {
    tq_edge_weights w = edges->weights;
    const tq_geometry *g = &job->problem.geometry;
    float *sinogram =
        w.across_slices > 0 ? NULL : tq_alloc(job->call, tq_ray_count(g), sizeof *sinogram);
    if (sinogram &&
        tq_sinograms_sample(&job->io.sinograms,
                            tq_by_columns(sinogram, TQ_FLOAT32, tq_ray_count(g), 1)) == TQ_OK)
        w = tq_edge_weights_for(g, tq_measure_levels(g, sinogram), -1, edges->options.beta,
                                edges->are_counts);
    tq_free(job->call, sinogram);
    return w;
}

/* In the units of the data and the geometry. */
static tq_status report_weights(tq_recon_job *job, tq_edge_weights w) {
    const tq_geometry *g = &job->problem.geometry;
    tq_job_report(job->context, "variation",
                  json_pack("{s:o, s:o, s:o}", "in_plane",
                            tq_json_real(w.in_plane * w.unit * g->pixel_size), "across_slices",
                            tq_json_real(w.across_slices * w.unit * g->pixel_size), "rounding",
                            tq_json_real(w.rounding * w.unit / g->pixel_size)));
    return job->call->status;
}

static json_t *volume_settings(const tq_recon_job *job) {
    return settings(&job->iteration, !job->iteration.separate_slices);
}

/* The weights are those of the detector's rows as slices. They grow with the root of the number of
 * rays through a voxel, and fall with the noise when rows are binned. */
static tq_status iterate_volume(tq_iteration_run *r) {
    tq_recon_job *job = r->job;
    const tq_cone_scan *cone = job->io.sinograms.cone;
    double rows = cone->whole.helix.slice_spacing / tq_ray_height(&cone->whole);
    double scale = sqrt(rows / (double)cone->bin);
    tq_edge_weights w = *(const tq_edge_weights *)job->method_state;
    tq_volume_edges edges = {.weights = {w.unit, w.in_plane * scale, w.across_slices * scale,
                                         w.rounding * scale / rows, .mu = w.mu * scale}};
    TQ_TRY(report_weights(job, edges.weights));
    r->it.model = &edges;
    job->io.smoothed = true;
    tq_iterate_volume(r);
    r->it.model = NULL;
    tq_edge_model_close(&edges.model);
    return job->call->status;
}

static tq_status run(tq_recon_job *job) {
    tq_slice_io *io = &job->io;
    tq_edge_job edges;
    int64_t unconverged = 0;
    complete_options(job);
    tq_problem_report_objective(&job->problem);
    TQ_TRY(tq_sinograms_mark_bad_rays(&io->sinograms));
    io->partition.one_run = true;
    io->nonnegative = !job->iteration.allow_negative;
    TQ_TRY(weigh(job, &edges));
    tq_edge_weights typical = typical_weights(job, &edges);
    job->method_state = &typical;
    if (tq_is_whole_cone(job))
        tq_run_iterations(job, &(tq_iteration_driver){volume_settings, .iterate = iterate_volume});
    job->method_state = NULL;
    if (tq_is_whole_cone(job))
        return job->call->status;
    TQ_TRY(report_weights(job, typical));
    TQ_TRY(tq_slice_io_output(io, job->images, &job->problem,
                              settings(&job->iteration, edges.weights.across_slices > 0), true));
    io->iterated = io->smoothed = true;
    if (io->b.cols == 0)
        return TQ_OK;
    edges.first = tq_partition_slice(&io->partition, 0);
    edges.slices = tq_slice_io_job(io, 0);
    edges.iterations = io->partition.own.iterations;

    TQ_TRY(tq_edge_solve(job->context->runtime, &edges, &unconverged));
    if (unconverged)
        tq_note(job->call,
                "%" PRId64 " of %" PRId64 " slices did not reach the tolerance in %" PRId64
                " iterations; raise --iterations",
                unconverged, io->b.cols, job->iteration.iterations);
    return TQ_OK;
}

const tq_method_entry tq_edges_method = {
    .id = TQ_METHOD_EDGES,
    .name = "edges",
    .summary = "total variation with no tuning; for few views, low dose or a short arc",
    .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_BETA | TQ_TAKES_NONNEGATIVE | TQ_TAKES_EDGE_OPTIONS,
    .cpu_only = true,
    .single_only = true,
    .iterative = &tq_edges_on_volume,
    .takes_volume = true,
    .check = check,
    .run = run};
