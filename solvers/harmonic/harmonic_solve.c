/* A batch of slices waits as spectra while the blocks are swept. If the factor is in memory, a few
 * slices for each worker are enough. If not, it is read once for each batch, and the spectra take
 * most of the budget. Between two sweeps, each spectrum turns into an image and makes way for the
 * next sinogram. One worker does all of that for a slice, from file to file, in a tile called a
 * station. */
#include "solvers/harmonic/harmonic_solve.h"

#include "solvers/harmonic/block_products.h"
#include "solvers/harmonic/even_sinogram.h"
#include "solvers/harmonic/to_pixels.h"
#include "solvers/harmonic/view_fft.h"
#include "solvers/harmonic/view_smoothing.h"

enum { MOST_STATIONS = TQ_LARGEST_BATCH, LEAST_STATIONS = 2 };
enum { LEAST_BATCH_IF_KEPT = 16 }; /* with fewer slices, a sweep waits for the memory */
enum { PLACE, LEAVING, COMING };   /* task->index: in the batch; and two slices, or NONE */
enum { NONE = -1 };

/* Measured, in flops of one core's GEMM: a flop of the products; waiting for a byte of the factor;
 * and reading, transforming and writing one value of a sinogram or an image. */
#define PRODUCT_SLOWNESS 1.3
#define BYTE_COST 45.0
#define VALUE_COST 900.0

typedef struct solver {
    tq_runtime *runtime;
    const tq_harmonic *factor;
    const tq_geometry *g;
    const tq_solve_job *job;

    tq_spectrum_layout layout;
    tq_view_smoothing smoothing;
    tq_resampler *resampler;
    tq_view_fft *view_fft;
    tq_ring_fft ring_fft;
    tq_block_products products;

    int64_t batch, stations;
    tq_arena spectra;
    tq_tile station[MOST_STATIONS]; /* a sinogram or an image, an even sinogram, and a workspace */
    double norm[TQ_LARGEST_BATCH],
        scatter[TQ_LARGEST_BATCH];          /* squared, over the number of views */
    double smoothed_away[TQ_LARGEST_BATCH]; /* as a share of the squares */
} solver;

/* ---- Memory -------------------------------------------------------------------------------- */

static int64_t slice_floats(const tq_geometry *g) {
    return tq_round_up(tq_max(tq_ray_count(g), tq_pixel_count(g)), 16);
}

static int64_t even_floats(const tq_polar_model *m) {
    return m->views * tq_even_step(m);
}

static int64_t station_bytes(const tq_polar_model *m, const tq_geometry *g) {
    int64_t work = tq_max(tq_max(tq_view_smoothing_floats(g), tq_resampler_floats(m, g)),
                          tq_max(tq_view_fft_floats(m), tq_ring_fft_floats(m)));
    return (slice_floats(g) + even_floats(m) + work) * (int64_t)sizeof(float);
}

static int64_t spectrum_bytes(const tq_polar_model *m) {
    return 2 * tq_spectrum_plane(m) * (int64_t)sizeof(float);
}

/* Tables of views and orders, and FFTW's own. */
static int64_t table_bytes(const tq_polar_model *m, const tq_geometry *g) {
    return 256 * (m->views + g->views + g->detectors) + m->top * (400 + m->shown_rings / 4) +
           2 * TQ_MIB;
}

/* How the budget is spent. */
typedef struct allotment {
    int64_t batch, stations;
    int64_t kept; /* the bytes of the factor in memory: all of it, or 0 */
} allotment;

static tq_needs needs_of(const tq_runtime *runtime, const tq_harmonic *f, const tq_geometry *g,
                         allotment a) {
    tq_needs needs = tq_block_products_needs(runtime, f, a.batch);
    needs.tiles = tq_max(needs.tiles, a.stations * tq_record_size(station_bytes(&f->model, g)));
    needs.later = table_bytes(&f->model, g) + a.batch * spectrum_bytes(&f->model) + a.kept;
    return needs;
}

tq_needs tq_harmonic_solve_needs(const tq_runtime *runtime, const tq_harmonic *f,
                                 const tq_geometry *g) {
    return needs_of(runtime, f, g, (allotment){1, 1, 0});
}

static bool fits(const tq_runtime *runtime, const tq_harmonic *f, const tq_geometry *g,
                 allotment a) {
    tq_needs needs = needs_of(runtime, f, g, a);
    return tq_runtime_least(runtime, needs) <= tq_available(tq_runtime_call(runtime)) &&
           tq_device_holds(runtime, needs);
}

/* One for each worker and one to spare, but no more than a fifth of the memory. */
static int64_t count_stations(const tq_runtime *runtime, const tq_harmonic *f,
                              const tq_geometry *g) {
    int64_t most = tq_min(MOST_STATIONS, tq_runtime_threads(runtime) + 1);
    int64_t affordable = tq_available(tq_runtime_call(runtime)) / 5 / station_bytes(&f->model, g);
    int64_t stations = tq_clamp(affordable, LEAST_STATIONS, most);
    return fits(runtime, f, g, (allotment){2, stations, 0}) ? stations : 1;
}

/* At most a.batch. */
static int64_t largest_batch(const tq_runtime *runtime, const tq_harmonic *f, const tq_geometry *g,
                             allotment a) {
    int64_t largest = 1;
    for (int64_t too_many = a.batch + 1; too_many - largest > 1;) {
        a.batch = (largest + too_many) / 2;
        *(fits(runtime, f, g, a) ? &largest : &too_many) = a.batch;
    }
    return largest;
}

/* Batches are made even, so that the last is no small one. */
static allotment allot(const tq_runtime *runtime, const tq_harmonic *f, const tq_geometry *g,
                       int64_t slices, bool is_used_again) {
    int64_t threads = tq_runtime_threads(runtime), most = tq_min(slices, TQ_LARGEST_BATCH);
    int64_t enough = tq_round_up(tq_max(tq_best_group(runtime, f), 2 * threads), threads);
    allotment a = {tq_min(most, LEAST_BATCH_IF_KEPT), count_stations(runtime, f, g),
                   tq_kept_size(tq_harmonic_bytes(f))};
    bool keeps =
        tq_is_compressed(f) && (is_used_again || slices > enough) && fits(runtime, f, g, a);
    a = (allotment){keeps ? tq_min(most, enough) : most, a.stations, keeps ? a.kept : 0};
    a.batch = largest_batch(runtime, f, g, a);
    int64_t even = tq_ceil_div(slices, tq_ceil_div(slices, a.batch));
    a.batch = tq_min(a.batch, tq_round_up(even, TQ_LANES)); /* whole vectors, if they fit */
    return a;
}

/* A sweep waits for the disk or for the products, whichever is slower, and all workers wait with
 * it. Between the sweeps, only those with a station and a slice have work. */
double tq_harmonic_solve_work(const tq_runtime *runtime, const tq_harmonic *f, const tq_geometry *g,
                              int64_t slices) {
    allotment a = allot(runtime, f, g, slices, false);
    double threads = tq_runtime_threads(runtime);
    double reads = a.kept ? 1 : (double)tq_ceil_div(slices, a.batch);
    double products = PRODUCT_SLOWNESS * (double)slices * tq_harmonic_solve_flops(f) *
                      (double)tq_type_size(f->type) / 4;
    double sweeps = fmax(products, BYTE_COST * threads * reads * (double)tq_harmonic_bytes(f));
    double idleness = fmax(1, threads / (double)tq_min(a.batch, a.stations));
    return sweeps +
           idleness * VALUE_COST * (double)(slices * (tq_ray_count(g) + tq_pixel_count(g)));
}

/* ---- Between two sweeps -------------------------------------------------------------------- */

/* The next sinogram's spectrum takes the place of the image's. */
static void run_exchange(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    solver *s = task->context;
    const tq_polar_model *model = &s->factor->model;
    int64_t place = task->index[PLACE];
    float *slice = task->operand[0].matrix.data, *even = slice + slice_floats(s->g),
          *work = even + even_floats(model);
    float *spectrum = (float *)s->spectra.base + 2 * place * s->layout.plane;
    if (task->index[LEAVING] != NONE) {
        tq_to_pixels(&s->ring_fft, s->g, spectrum, slice, work);
        tq_move_slice(s->job->x, task->index[LEAVING], slice, even);
    }
    if (task->index[COMING] == NONE || tq_move_slice(s->job->b, task->index[COMING], slice, even))
        return;
    s->smoothed_away[place] = tq_smooth_views(&s->smoothing, s->g, slice, work);
    s->scatter[place] = tq_resample(s->resampler, slice, even, work) / (double)model->views;
    s->norm[place] = tq_transform_views(s->view_fft, even, spectrum, work) / (double)model->views;
}

/* Writes the batch before `first`, and reads the one from `first` on. */
static void exchange_batches(solver *s, int64_t first) {
    int64_t slices = s->job->b->cols;
    for (int64_t place = 0; place < s->batch; place++) {
        int64_t leaving = first - s->batch + place, coming = first + place;
        bool leaves = leaving >= 0 && leaving < slices, comes = coming < slices;
        if (comes || leaves)
            tq_submit(
                s->runtime,
                &(tq_task){"transforms", run_exchange,
                           .operand = {{&s->station[place % s->stations], .access = TQ_WRITE}},
                           .other_work = VALUE_COST * (double)(comes * tq_ray_count(s->g) +
                                                               leaves * tq_pixel_count(s->g)),
                           .context = s,
                           .index = {place, leaves ? leaving : NONE, comes ? coming : NONE}});
    }
    for (int64_t k = 0; k < s->stations; k++)
        tq_drop(s->runtime, &s->station[k]);
    tq_wait(s->runtime);
}

/* ---- The solve ----------------------------------------------------------------------------- */

static void run_commit(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_solve_job *job = task->context;
    job->finished(job->self, task->index[0]);
}

/* The workers go on with the next sweep while the output is synced. */
static void commit(const solver *s, int64_t done) {
    if (s->job->finished && done > 0)
        tq_submit(s->runtime, &(tq_task){"commit", run_commit, .on_caller = true,
                                         .context = (void *)s->job, .index = {done}});
}

/* What smoothing has removed is residual too. */
static double residual_of(const solver *s, int64_t place, double misfit) {
    double all = s->norm[place] + s->scatter[place], removed = s->smoothed_away[place];
    return all > 0 ? sqrt(removed + (1 - removed) * (misfit + s->scatter[place]) / all) : 0;
}

static void solve_batches(solver *s) {
    int64_t slices = s->job->b->cols, first = 0;
    for (; first < slices && !tq_runtime_call(s->runtime)->status; first += s->batch) {
        int64_t count = tq_min(s->batch, slices - first);
        double misfit[TQ_LARGEST_BATCH];
        exchange_batches(s, first);
        commit(s, first);
        tq_apply_blocks(&s->products, (float *)s->spectra.base, count, misfit);
        for (int64_t k = 0; k < count; k++)
            s->job->residual[first + k] = residual_of(s, k, misfit[k]);
    }
    exchange_batches(s, first);
    commit(s, slices);
}

/* A fan's unknowns are turned by a quarter, which makes its blocks real. */
static tq_status open_transforms(solver *s, tq_harmonic_scan scan) {
    const tq_even_turn *turn = scan.turn;
    tq_call *call = tq_runtime_call(s->runtime);
    const tq_polar_model *model = &s->factor->model;
    double degrees = turn->first + (model->source > 0 ? 90 : 0);
    TQ_TRY(tq_spectrum_layout_create(call, model, &s->layout));
    TQ_TRY(tq_view_smoothing_create(call, s->g, turn, s->factor, scan.lambda, &s->smoothing));
    TQ_TRY(tq_resampler_create(call, s->g, turn, model, &s->resampler));
    TQ_TRY(tq_view_fft_create(call, model, &s->layout, &s->view_fft));
    return tq_ring_fft_open(call, model, &s->layout, degrees, 1 / tq_ring_width(s->g),
                            &s->ring_fft);
}

/* Reading works where the transforms will. If it needs more than they do, there are fewer stations.
 */
static void fit_stations_to_ports(solver *s, int64_t room) {
    int64_t with_ports = 4 * slice_floats(s->g) + tq_max(s->job->b->work, s->job->x->work);
    int64_t bytes = tq_max(station_bytes(&s->factor->model, s->g), with_ports);
    s->stations = tq_clamp(room / tq_record_size(bytes), 1, s->stations);
    for (int64_t k = 0; k < s->stations; k++)
        s->station[k].bytes = bytes;
}

/* Repair on another machine may round a factor otherwise, and so move its records. */
static uint64_t key_of(const tq_harmonic *f) {
    const uint64_t odd = 0x9e3779b97f4a7c15;
    uint64_t key = f->store.id;
    for (int64_t k = 0; k < f->first_tile[tq_block_count(&f->model)]; k++)
        key = (key + (uint64_t)f->tile[k].bytes) * odd;
    return key;
}

static tq_status solve(solver *s, tq_harmonic_scan scan, allotment a) {
    tq_call *call = tq_runtime_call(s->runtime);
    const tq_harmonic *f = s->factor;
    int64_t slices = s->job->b->cols;
    s->stations = a.stations;
    s->batch = a.batch;
    tq_needs needs = needs_of(s->runtime, f, s->g, a);
    fit_stations_to_ports(s, needs.tiles);
    needs.tiles = tq_max(needs.tiles, tq_record_size(s->station->bytes));
    TQ_TRY(tq_phase_begin(s->runtime, needs));
    TQ_TRY(open_transforms(s, scan));
    TQ_TRY(tq_arena_create(call, &s->spectra, s->batch * spectrum_bytes(&f->model), 0));
    TQ_TRY(tq_block_products_open(s->runtime, f, &s->layout, s->batch, &s->products));
    double products = tq_harmonic_solve_flops(f);
    double transforms = VALUE_COST * (double)(tq_ray_count(s->g) + tq_pixel_count(s->g));
    tq_stage_of_flops(call, "solve", (double)slices * (products + transforms));
    solve_batches(s);
    return call->status;
}

tq_status tq_harmonic_solve(tq_runtime *runtime, tq_harmonic *f, tq_kept *lasting,
                            tq_harmonic_scan scan, const tq_solve_job *job) {
    tq_call *call = tq_runtime_call(runtime);
    solver s = {runtime, f, scan.geometry, .job = job};
    tq_kept own = {0}, *kept = lasting ? lasting : &own;
    if (job->b->cols == 0)
        return call->status;
    allotment a = allot(runtime, f, s.g, job->b->cols, lasting != NULL);
    if (a.kept && tq_kept_prepare(kept, key_of(f), f->end))
        f->store.kept = kept;
    else
        tq_kept_free(kept);
    int64_t charged = tq_charge(call, a.kept) ? 0 : a.kept;
    a.kept = 0;
    solve(&s, scan, a);
    tq_phase_end(runtime);
    f->store.kept = NULL;
    tq_kept_free(&own);
    tq_refund(call, charged);
    tq_view_smoothing_free(call, &s.smoothing);
    tq_block_products_close(&s.products);
    tq_arena_free(call, &s.spectra);
    tq_ring_fft_close(&s.ring_fft);
    tq_view_fft_free(s.view_fft);
    tq_resampler_free(s.resampler);
    tq_free(call, s.layout.slot);
    return call->status;
}
