/* In a volume, each round of a slice needs the round before of its two neighbours. So the stack is
 * swept once, in blocks that lean back by one slice in each round, and only a window of it is ever
 * in use. A part of the stack is solved with a halo that narrows in the same way. The result is
 * then the same to the last bit for any budget, any number of ranks, and after resuming. */
#include "solvers/edges/edge_solve.h"

#include "runtime/lanes.h"
#include "solvers/edges/edge_step.h"
#include "solvers/edges/total_variation.h"

#include <string.h>

enum { SLICE, ROUND, INFLOW, OUTFLOW }; /* task->index; the last two are operands, or 0 */
enum { STATE, IMAGE };                  /* the first operands */
enum { LEAST_ROUNDS = 8, PILOT = -1 };
enum { FACTORS = 7, USUAL_FACTOR = 4 }; /* powers of two, of which that one is 1 */

/* The views that are held out lie next to others, and so see less of the streaks than the image
 * has. On rocks, walls and phantoms, the best image needs about this much more weight than they do.
 */
#define BEYOND_PREDICTION 1.3

typedef struct slice_tiles {
    tq_tile state, image, outflow;
    tq_tile written; /* a token, which a commit waits for */
} slice_tiles;

typedef struct solver {
    tq_runtime *runtime;
    const tq_edge_job *job;
    tq_geometry field; /* with an image that covers all rays */
    tq_edge_model model;
    bool is_volume;

    int64_t rounds, block, window;
    slice_tiles *tiles; /* slice s has those at s % window */
    tq_task_lanes lanes;
    _Atomic int64_t unconverged;
    double misfit[FACTORS]; /* of the views that are held out */
} solver;

static int64_t end_of(const tq_edge_job *job) {
    return job->first + job->slices.b->cols;
}

/* ---- The tasks ----------------------------------------------------------------------------- */

static float *data_of(const tq_task *task, int64_t operand) {
    return task->operand[operand].matrix.data;
}

static void run_calibrate(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    solver *s = task->context;
    tq_edge_slice spare = {.image = data_of(task, IMAGE), .state = data_of(task, STATE)};
    float *work = tq_take_lane(&s->lanes);
    tq_calibrate_filter(&s->model, &spare, work);
    tq_return_lane(&s->lanes, work);
}

static void run_read(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const solver *s = task->context;
    void *work = tq_take_lane(&s->lanes);
    tq_move_slice(s->job->stack, task->index[SLICE], data_of(task, STATE), work);
    tq_return_lane(&s->lanes, work);
}

static void record(const solver *s, int64_t slice, double residual, int64_t iterations) {
    s->job->slices.residual[slice - s->job->first] = residual;
    s->job->iterations[slice - s->job->first] = (double)iterations;
}

/* Returns the iterations, with the last one that is still to come. */
static int64_t converge(solver *s, const tq_edge_slice *slice, float *work) {
    const tq_iteration_options *o = &s->job->options;
    int64_t done = 0;
    double change = INFINITY;
    tq_edge_begin(&s->model, slice, work);
    while (done + 1 < o->iterations && !(change < o->tolerance) &&
           !tq_runtime_call(s->runtime)->status)
        change = tq_edge_step(&s->model, slice, done++, work);
    s->unconverged += o->tolerance > 0 && !(change < o->tolerance);
    return done + 1;
}

static void run_alone(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    solver *s = task->context;
    tq_sinogram_levels levels = tq_measure_levels(&s->field, data_of(task, STATE));
    tq_edge_slice slice = {
        tq_edge_weights_for(&s->field, levels, -1, s->job->options.beta, s->job->are_counts),
        data_of(task, IMAGE), .state = data_of(task, STATE)};
    float *work = tq_take_lane(&s->lanes);
    int64_t iterations = converge(s, &slice, work);
    if (task->index[ROUND] == PILOT)
        s->rounds = tq_clamp(iterations, tq_min(LEAST_ROUNDS, s->rounds), s->rounds);
    else
        record(s, task->index[SLICE], tq_edge_finish(&s->model, &slice, work), iterations);
    tq_return_lane(&s->lanes, work);
}

/* The best weight grows with the root of the views that are used. */
static void run_trial(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    solver *s = task->context;
    double beta = ldexp(sqrt(1 - 1.0 / TQ_HELD_OUT), (int)task->index[ROUND] - USUAL_FACTOR);
    tq_sinogram_levels levels = tq_measure_levels(&s->field, data_of(task, STATE));
    tq_edge_slice slice = {tq_edge_weights_for(&s->field, levels, -1, beta, s->job->are_counts),
                           data_of(task, IMAGE), .state = data_of(task, STATE), .holds_out = true};
    float *work = tq_take_lane(&s->lanes);
    converge(s, &slice, work);
    s->misfit[task->index[ROUND]] = tq_held_out_misfit(&s->model, &slice, work);
    tq_return_lane(&s->lanes, work);
}

static void run_round(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const solver *s = task->context;
    int64_t round = task->index[ROUND], in = task->index[INFLOW], out = task->index[OUTFLOW];
    tq_edge_slice slice = {s->job->weights,
                           data_of(task, IMAGE),
                           data_of(task, STATE),
                           in ? data_of(task, in) : NULL,
                           out ? data_of(task, out) : NULL,
                           .holds_out = false};
    float *work = tq_take_lane(&s->lanes);
    if (round == 0)
        tq_edge_begin(&s->model, &slice, work);
    if (round + 1 < s->rounds)
        tq_edge_step(&s->model, &slice, round, work);
    else
        record(s, task->index[SLICE], tq_edge_finish(&s->model, &slice, work), s->rounds);
    tq_return_lane(&s->lanes, work);
}

static void run_link(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const solver *s = task->context;
    const tq_edge_weights *w = &s->job->weights;
    int64_t pixels = tq_pixel_count(&s->field);
    tq_variation variation = {(float)(w->across_slices / w->mu), .rounding = (float)w->rounding};
    if (task->index[ROUND] == 0)
        memset(data_of(task, 2), 0, (size_t)pixels * sizeof(float));
    tq_update_slice_flow(pixels, variation, task->index[ROUND] > 0 ? TQ_EDGE_RELAXATION : 0.5F,
                         data_of(task, 0), data_of(task, 1), data_of(task, 2));
}

static void crop(const tq_geometry *field, const tq_geometry *g, float *image) {
    int64_t n = g->size, border = (field->size - n) / 2;
    for (int64_t row = 0; border > 0 && row < n; row++) {
        size_t margin = (size_t)tq_support_margin(g, row);
        memmove(image + row * n, image + (row + border) * field->size + border,
                (size_t)n * sizeof *image);
        memset(image + row * n, 0, margin * sizeof *image);
        memset(image + (row + 1) * n - margin, 0, margin * sizeof *image);
    }
}

static void run_write(const tq_task *task, const tq_worker *worker) {
    const solver *s = task->context;
    crop(&s->field, s->job->geometry, data_of(task, 0));
    tq_move_slice(s->job->slices.x, task->index[SLICE] - s->job->first, data_of(task, 0),
                  worker->workspace);
}

static void run_commit(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const tq_edge_job *job = ((const solver *)task->context)->job;
    job->slices.finished(job->slices.self, task->index[SLICE] - job->first + 1);
}

/* ---- Submitting them ----------------------------------------------------------------------- */

static slice_tiles *tiles_of(const solver *s, int64_t slice) {
    return &s->tiles[slice % s->window];
}

static tq_operand use(tq_tile *tile, tq_access access) {
    return (tq_operand){tile, .access = access};
}

/* Those of the FFTs, roughly. They only measure the progress. */
static double flops_of_a_round(const solver *s) {
    return 500 * (double)(tq_pixel_count(&s->field) + tq_ray_count(&s->field));
}

static void drop_tiles(solver *s, int64_t slice) {
    tq_drop(s->runtime, &tiles_of(s, slice)->state);
    tq_drop(s->runtime, &tiles_of(s, slice)->image);
}

static void submit_read_into(solver *s, int64_t slice, slice_tiles *tiles) {
    tq_submit_for_lane(&s->lanes,
                       (tq_task){"read", run_read, .operand = {use(&tiles->state, TQ_WRITE)},
                                 .context = s, .index = {slice}});
}

static void submit_read(solver *s, int64_t slice) {
    submit_read_into(s, slice, tiles_of(s, slice));
}

static void submit_round(solver *s, int64_t slice, int64_t round) {
    slice_tiles *own = tiles_of(s, slice);
    tq_task task = {"edges",
                    s->is_volume && round != PILOT ? run_round : run_alone,
                    .operand = {use(&own->state, TQ_UPDATE), use(&own->image, TQ_WRITE)},
                    .flops = flops_of_a_round(s),
                    .context = s,
                    .index = {slice, round}};
    int next = IMAGE + 1;
    if (round > 0 && slice + 1 < s->job->stack->cols) {
        task.index[INFLOW] = next;
        task.operand[next++] = use(&tiles_of(s, slice + 1)->outflow, TQ_READ);
    }
    if (round > 0 && slice > 0) {
        task.index[OUTFLOW] = next;
        task.operand[next] = use(&own->outflow, TQ_READ);
    }
    tq_submit_for_lane(&s->lanes, task);
}

static void submit_link(solver *s, int64_t slice, int64_t round) {
    slice_tiles *own = tiles_of(s, slice);
    tq_submit(s->runtime,
              &(tq_task){"link", run_link,
                         .operand = {use(&tiles_of(s, slice - 1)->image, TQ_READ),
                                     use(&own->image, TQ_READ),
                                     use(&own->outflow, round > 0 ? TQ_UPDATE : TQ_WRITE)},
                         .context = s, .index = {slice, round}});
}

static void submit_write(solver *s, int64_t slice) {
    slice_tiles *own = tiles_of(s, slice);
    tq_drop(s->runtime, &own->state);
    tq_drop(s->runtime, &own->outflow);
    tq_submit(s->runtime,
              &(tq_task){"write", run_write,
                         .operand = {use(&own->image, TQ_UPDATE), use(&own->written, TQ_UPDATE)},
                         .context = s, .index = {slice}});
    tq_submit(s->runtime,
              &(tq_task){"commit", run_commit, .operand = {use(&own->written, TQ_UPDATE)},
                         .on_caller = true, .context = s, .index = {slice}});
    tq_drop(s->runtime, &own->image);
}

/* The slices that take part in a round, with their halo. */
static tq_range slices_in(const solver *s, int64_t round) {
    int64_t halo = s->rounds - 1 - round;
    return (tq_range){tq_max(0, s->job->first - halo),
                      tq_min(s->job->stack->cols, end_of(s->job) + halo), 1};
}

static tq_range part_of_block(const solver *s, int64_t start, int64_t round) {
    tq_range all = slices_in(s, round);
    return (tq_range){tq_max(all.first, start - round), tq_min(all.end, start - round + s->block),
                      1};
}

static void submit_block(solver *s, int64_t start) {
    for (int64_t round = 0; round < s->rounds; round++) {
        tq_range part = part_of_block(s, start, round);
        for (int64_t slice = part.first; slice < part.end; slice++)
            submit_round(s, slice, round);
        for (int64_t slice = tq_max(part.first, slices_in(s, round).first + 1);
             round + 1 < s->rounds && slice < part.end; slice++)
            submit_link(s, slice, round);
    }
}

/* The next block is read while this one is solved. */
static void sweep(solver *s) {
    tq_range all = slices_in(s, 0);
    int64_t read = all.first, written = s->job->first;
    for (int64_t start = all.first; written < end_of(s->job); start += s->block) {
        for (; read < tq_min(all.end, start + s->block); read++)
            submit_read(s, read);
        submit_block(s, start);
        for (; read < tq_min(all.end, start + s->block + s->lanes.count); read++)
            submit_read(s, read);
        for (; written < part_of_block(s, start, s->rounds - 1).end; written++)
            submit_write(s, written);
    }
}

/* ---- The plan ------------------------------------------------------------------------------ */

/* What lies outside a small image must be modelled too, or it would pile up at the rim. */
static tq_geometry covering_field(const tq_geometry *g) {
    tq_geometry field = *g;
    double missing = (0.5 * tq_field_of_view(g) - tq_image_reach(g)) / g->pixel_size;
    if (missing > 1) {
        double wanted = ceil(0.5 * (tq_field_of_view(g) / g->pixel_size - (double)g->size));
        field.size += 2 * tq_min((int64_t)wanted, (TQ_LARGEST_IMAGE - g->size) / 2);
        field.support = TQ_DISC;
    }
    return field;
}

static slice_tiles new_tiles(const solver *s) {
    int64_t image = tq_pixel_count(&s->field) * (int64_t)sizeof(float);
    return (slice_tiles){{.bytes = tq_edge_state_floats(&s->field) * (int64_t)sizeof(float)},
                         {.bytes = image},
                         {.bytes = image},
                         {.is_token = true}};
}

/* For so many slices. */
static tq_status begin_phase(solver *s, int64_t longest, int64_t writing) {
    slice_tiles t = new_tiles(s);
    int64_t each = t.state.bytes + (s->is_volume ? 2 : 1) * t.image.bytes + 4 * (int64_t)TQ_PAGE;

    tq_needs needs = {.tiles = tq_room_for(t.state.bytes, t.image.bytes,
                                           s->is_volume ? 2 * t.image.bytes + TQ_PAGE : 0),
                      .workspace = tq_max(tq_edge_workspace(&s->model), writing),

                      .later = (longest + 1) * (int64_t)sizeof t + TQ_MIB};
    /* Slices under way need their tiles too, and the rest of the window needs some room. */
    int64_t lane = tq_max(4 * tq_edge_work_floats(&s->model), s->job->stack->work);
    int64_t spare = tq_available(tq_runtime_call(s->runtime)) - tq_runtime_least(s->runtime, needs);
    TQ_TRY(tq_task_lanes_open(s->runtime, lane, tq_min(longest, spare / (lane + each)) * lane,
                              &s->lanes));
    int64_t at_once = s->lanes.count;
    int64_t fitting = tq_runtime_keepable(s->runtime, needs) / each;
    /* A window that does not fit is read back once for each block, so blocks are then long. */
    s->block = s->is_volume ? tq_clamp(fitting - at_once - 2, 1, 16 * at_once) : 2 * at_once;
    needs.enough = each * tq_min(longest + 1, s->block + s->rounds + 2 * at_once + 2);
    TQ_TRY(tq_phase_begin(s->runtime, needs));
    s->window = tq_min(longest, s->block + s->rounds + at_once + 2);
    s->tiles = tq_alloc(tq_runtime_call(s->runtime), s->window, sizeof t);
    for (int64_t k = 0; s->tiles && k < s->window; k++)
        s->tiles[k] = t;
    return tq_runtime_call(s->runtime)->status;
}

/* A volume's slices go in step, for as many rounds as its pilot needs alone. */
static tq_status count_rounds(solver *s) {
    submit_read(s, s->job->pilot);
    submit_round(s, s->job->pilot, PILOT);
    drop_tiles(s, s->job->pilot);
    TQ_TRY(tq_wait(s->runtime));
    s->unconverged = s->unconverged ? s->job->slices.b->cols : 0;
    return TQ_OK;
}

static tq_status begin(solver *s, int64_t slices, int64_t longest, int64_t writing) {
    const tq_edge_job *job = s->job;
    s->model = (tq_edge_model){s->runtime, &s->field, !job->options.allow_negative,
                               .workers = tq_ceil_div(tq_runtime_threads(s->runtime), slices)};
    s->rounds = s->is_volume ? job->options.iterations : 1;
    TQ_TRY(tq_edge_model_open(&s->model));
    TQ_TRY(begin_phase(s, longest, writing));
    tq_stage(tq_runtime_call(s->runtime), "pace", 0);
    tq_submit_for_lane(&s->lanes, (tq_task){"calibrate", run_calibrate,
                                            .operand = {use(&s->tiles->state, TQ_WRITE),
                                                        use(&s->tiles->image, TQ_WRITE)},
                                            .context = s});
    drop_tiles(s, 0);
    return tq_wait(s->runtime);
}

static tq_status end(solver *s) {
    tq_phase_end(s->runtime);
    tq_free(tq_runtime_call(s->runtime), s->tiles);
    tq_task_lanes_close(&s->lanes);
    tq_edge_model_close(&s->model);
    return tq_runtime_call(s->runtime)->status;
}

static tq_status solve(solver *s) {
    tq_call *call = tq_runtime_call(s->runtime);
    const tq_edge_job *job = s->job;
    TQ_TRY(begin(s, job->slices.b->cols, job->stack->cols, job->slices.x->work));
    s->model.filter.scale *= s->is_volume ? 1.15 : 1; /* room for the steps across slices */
    if (s->is_volume && job->options.tolerance > 0)
        TQ_TRY(count_rounds(s));
    double rounds = 0;
    for (int64_t round = 0; round < s->rounds; round++)
        rounds += (double)(slices_in(s, round).end - slices_in(s, round).first);
    tq_stage_of_flops(call, "edges", rounds * flops_of_a_round(s));
    sweep(s);
    return tq_wait(s->runtime);
}

tq_status tq_edge_solve(tq_runtime *runtime, const tq_edge_job *job, int64_t *unconverged) {
    solver s = {runtime, job, covering_field(job->geometry),
                .is_volume = job->weights.across_slices > 0};
    solve(&s);
    *unconverged = s.unconverged;
    return end(&s);
}

/* ---- The weight ---------------------------------------------------------------------------- */

static tq_status try_factors(solver *s, int64_t first, int64_t count) {
    for (int64_t k = first; k < first + count; k++) {
        slice_tiles *own = tiles_of(s, k);
        submit_read_into(s, s->job->pilot, own);
        tq_submit_for_lane(&s->lanes, (tq_task){"weight", run_trial,
                                                .operand = {use(&own->state, TQ_UPDATE),
                                                            use(&own->image, TQ_WRITE)},
                                                .context = s, .index = {s->job->pilot, k}});
        drop_tiles(s, k);
    }
    return tq_wait(s->runtime);
}

/* Three factors move until the middle one is the best, and a parabola then goes through them. */
static tq_status search_factors(solver *s, double *factor) {
    const double *misfit = s->misfit;
    int middle = USUAL_FACTOR - 1;
    TQ_TRY(begin(s, 3, 3, 0));
    TQ_TRY(try_factors(s, middle - 1, 3));
    int step = misfit[middle - 1] < misfit[middle + 1] ? -1 : 1;
    while (tq_within(middle + 2 * step, 0, FACTORS - 1) && misfit[middle + step] < misfit[middle]) {
        middle += step;
        TQ_TRY(try_factors(s, middle + step, 1));
    }
    double rise = misfit[middle + 1] - misfit[middle - 1],
           bend = misfit[middle - 1] - 2 * misfit[middle] + misfit[middle + 1];
    double beside = bend > 0 ? fmax(-1, fmin(1, -rise / (2 * bend))) : rise > 0 ? -1 : rise < 0;
    *factor = misfit[middle] > 0
                  ? BEYOND_PREDICTION * exp2(round(4 * (middle + beside)) / 4 - USUAL_FACTOR)
                  : 1;
    /* No image predicts a thin crack that is seen edge on, and so the search would erase it. */
    *factor = fmin(*factor, sqrt(*factor));
    return TQ_OK;
}

tq_status tq_choose_edge_factor(tq_runtime *runtime, const tq_edge_job *job, double *factor) {
    solver s = {runtime, job, .field = covering_field(job->geometry)};
    search_factors(&s, factor);
    return end(&s);
}
