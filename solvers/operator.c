/* Every action of an operator is one pass over its tiles: each row is multiplied with X, a rule
 * turns that into a value for each of its rays, and the row times those is added to Z. */
#include "solvers/operator_state.h"

#include <string.h>

enum { ORBITS_PER_TASK = 8192 };
enum { GROUP, COPY, FIRST_ORBIT = COPY }; /* task->index */

typedef struct pass {
    tq_operator *a;
    enum { STORE, GIVEN, BIDIAGONAL, RATIO, RESIDUAL, RELAX } rule;
    int count;
    const double *x, *b, *w, *keep;
    double relax;
    double *y, *z;
} pass;

static int slices_in(const pass *p, int64_t group) {
    return (int)tq_min(p->a->lanes.width, p->count - group * p->a->lanes.width);
}

static char *x_of(const tq_operator *a, int64_t group) {
    return a->x + group * tq_lanes_size(a);
}

/* Relaxing rows changes X itself. */
static char *z_of(const pass *p, int64_t group, int64_t copy) {
    const tq_operator *a = p->a;
    return p->rule == RELAX ? x_of(a, group) : a->z + (group * a->copies + copy) * tq_lanes_size(a);
}

/* ---- The rules ----------------------------------------------------------------------------- */

static double apply_rule(const pass *p, const tq_row *row, int64_t ray, int64_t slice,
                         double product) {
    int64_t at = slice * p->a->rows + ray;
    double w = p->w ? p->w[ray] : 1;
    switch (p->rule) {
    case STORE:
        return p->y[at] = product;
    case GIVEN:
        return p->b ? p->b[at] : 1;
    case BIDIAGONAL:
        p->y[at] = w * product + p->keep[slice] * p->y[at];
        return w * p->y[at];
    case RATIO: /* a ratio beyond this would overflow single precision, and means only "grow" */
        return product > 1e-20 * p->b[at] && product > 0 ? p->b[at] / product : 0;
    case RESIDUAL:
        return w * (p->b[at] - product);
    default:
        return row->square > 0 ? p->relax * (p->b[at] - product) / row->square : 0;
    }
}

/* Replaces one lane set's products by the rule's sum over the views that measure this ray. */
static void apply_to_ray(const pass *p, const tq_row *row, int64_t ray, int64_t group,
                         double *values) {
    const tq_operator *a = p->a;
    int64_t detectors = a->model ? a->config.geometry->detectors : 1, bin = ray % detectors;
    double sums[TQ_MOST_LANES] = {0};
    for (int64_t view = ray / detectors;;) {
        for (int s = 0; s < slices_in(p, group); s++)
            sums[s] += apply_rule(p, row, ray, group * a->lanes.width + s, values[s]);
        if (!a->model || (view = a->twin[view]) == 0)
            break;
        ray = view * detectors +
              (a->model->symmetry.view[view].lead.reversed ? detectors - 1 - bin : bin);
    }
    memcpy(values, sums, (size_t)a->lanes.width * sizeof *sums);
}

/* A ray on a mirror line is its own image, and counts once. */
static void apply_to_orbit(const pass *p, const tq_row *row, int64_t group, double *values) {
    const tq_operator *a = p->a;
    int64_t ray[TQ_LANE_SETS];
    for (int set = 0; set < a->lanes.sets; set++, values += a->lanes.width) {
        ray[set] =
            set ? tq_ray_image(&a->model->symmetry, a->element[set], row->index) : row->index;
        int first = 0;
        while (ray[first] != ray[set])
            first++;
        if (first == set)
            apply_to_ray(p, row, ray[set], group, values);
        else
            memset(values, 0, (size_t)a->lanes.width * sizeof *values);
    }
}

/* Rows [first, end) and their segments. Y holds first their products, and then the rule's values.
 */
static void project_rows(const pass *p, const tq_task *task, int64_t first, int64_t end,
                         const char *from, const char *to, tq_view y) {
    const tq_ray_tile *tile = task->operand[0].view.data;
    const tq_lanes *lanes = &p->a->lanes;
    tq_segments_fn *product = lanes->type == TQ_FLOAT32 ? tq_segments_single : tq_segments_double;
    int64_t group = task->index[GROUP];
    tq_view_zero(tq_rows(y, first, end - first));
    if (p->x)
        product(false, from, to, lanes, x_of(p->a, group), y.data);
    for (int64_t r = first; r < end; r++) {
        double values[TQ_MOST_LANES] = {0};
        for (int64_t l = 0; l < y.cols; l++)
            values[l] = tq_get(y, r, l);
        apply_to_orbit(p, &tile->row[r], group, values);
        for (int64_t l = 0; l < y.cols; l++)
            tq_set(y, r, l, values[l]);
    }
    if (p->z)
        product(true, from, to, lanes, z_of(p, group, task->index[COPY]), y.data);
}

static void run_rows(const tq_task *task, const tq_worker *worker) {
    const pass *p = task->context;
    const tq_ray_tile *tile = task->operand[0].view.data;
    const tq_lanes *lanes = &p->a->lanes;
    const char *segments = tq_segments_of(tile);
    tq_view y = tq_by_rows(tq_align(worker->workspace, TQ_LINE), lanes->type, tile->rows,
                           (int64_t)lanes->sets * lanes->width);
    if (p->rule != RELAX)
        project_rows(p, task, 0, tile->rows, segments, segments + tile->bytes, y);
    for (int64_t r = 0; p->rule == RELAX && r < tile->rows; r++)
        project_rows(p, task, r, r + 1, segments + (r ? tile->row[r - 1].end : 0),
                     segments + tile->row[r].end, y);
}

/* ---- Between vectors and lanes ------------------------------------------------------------- */

/* The lanes of some orbits as a matrix: a row for each pixel, and a column for each slice. */
static tq_view lanes_part(const tq_operator *a, char *lanes, int64_t first) {
    int64_t orbits = tq_min(ORBITS_PER_TASK, a->orbits - first);
    return tq_by_rows(lanes + first * tq_lane_bytes(&a->lanes), a->lanes.type,
                      orbits * a->lanes.sets, a->lanes.width);
}

static int64_t pixel_at(const tq_operator *a, int64_t first_orbit, int64_t row) {
    return a->pixel ? a->pixel[first_orbit * a->lanes.sets + row] : first_orbit + row;
}

static void run_spread(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const pass *p = task->context;
    const tq_operator *a = p->a;
    int64_t group = task->index[GROUP], first = task->index[FIRST_ORBIT],
            slices = slices_in(p, group);
    const double *x = p->x + group * a->lanes.width * a->cols;
    tq_view lanes = lanes_part(a, x_of(a, group), first);
    for (int64_t r = 0; r < lanes.rows; r++)
        for (int64_t s = 0, pixel = pixel_at(a, first, r); s < lanes.cols; s++)
            tq_set(lanes, r, s, s < slices ? x[s * a->cols + pixel] : 0);
}

/* Leaves the copies of Z at zero for the next pass. */
static void run_collect(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const pass *p = task->context;
    const tq_operator *a = p->a;
    int64_t group = task->index[GROUP], first = task->index[FIRST_ORBIT],
            slices = slices_in(p, group);
    double *z = p->z + group * a->lanes.width * a->cols;
    tq_view lanes = lanes_part(a, z_of(p, group, 0), first);
    for (int copy = 1; copy < a->copies; copy++) {
        tq_view other = lanes_part(a, z_of(p, group, copy), first);
        tq_view_add(1, tq_by_columns(other.data, other.type, other.rows * other.cols, 1),
                    tq_by_columns(lanes.data, lanes.type, lanes.rows * lanes.cols, 1));
        tq_view_zero(other);
    }
    for (int64_t r = 0; r < lanes.rows; r++)
        for (int64_t s = 0, pixel = pixel_at(a, first, r); s < slices; s++)
            z[s * a->cols + pixel] += tq_get(lanes, r, s);
    tq_view_zero(lanes);
}

static void over_orbits(pass *p, const char *name, tq_kernel *kernel) {
    for (int64_t group = 0; slices_in(p, group) > 0; group++)
        for (int64_t first = 0; first < p->a->orbits; first += ORBITS_PER_TASK)
            tq_submit(p->a->runtime,
                      &(tq_task){name, kernel, .context = p, .index = {group, first}});
    tq_wait(p->a->runtime);
}

static void run_pass(pass p, int64_t subset) {
    tq_operator *a = p.a;
    int64_t from = a->first_tile[tq_max(subset, 0)],
            to = a->first_tile[subset < 0 ? a->config.subsets : subset + 1];
    int64_t copies = tq_max(1, a->copies);
    if (p.x)
        over_orbits(&p, "spread", run_spread);
    a->backwards = !a->backwards && p.rule != RELAX && subset < 0;
    for (int64_t k = from; k < to; k++) {
        tq_tile *tile = &a->tile[a->backwards ? from + to - 1 - k : k];
        double entries = (double)tile->bytes / (double)(tq_type_size(a->lanes.type) + 2);
        for (int64_t group = 0; slices_in(&p, group) > 0; group++)
            tq_submit(a->runtime,
                      &(tq_task){.name = "rows",
                                 .kernel = run_rows,
                                 .operand = {{.tile = tile, .access = TQ_READ},
                                             {.tile = &a->token[group * copies + k % copies],
                                              .access = TQ_WRITE}},
                                 .flops = 2 * entries * a->lanes.sets * slices_in(&p, group) *
                                          (!!p.x + !!p.z),
                                 .context = &p,
                                 .index = {group, k % copies}});
    }
    for (int64_t k = 0; k < a->groups * copies; k++)
        tq_drop(a->runtime, &a->token[k]);
    if (p.z)
        memset(p.z, 0, (size_t)(p.count * a->cols) * sizeof *p.z);
    if (!tq_wait(a->runtime) && p.z)
        over_orbits(&p, "collect", run_collect);
}

void tq_forward(tq_operator *a, int count, const double *x, double *y) {
    run_pass((pass){a, STORE, count, .x = x, .y = y}, TQ_ALL_ROWS);
}

void tq_adjoint(tq_operator *a, int64_t subset, int count, const double *y, double *z) {
    run_pass((pass){a, GIVEN, count, .b = y, .z = z}, subset);
}

void tq_bidiagonalise(tq_operator *a, int count, const double *w, const double *x,
                      const double *keep, double *y, double *z) {
    run_pass((pass){a, BIDIAGONAL, count, .x = x, .w = w, .keep = keep, .y = y, .z = z},
             TQ_ALL_ROWS);
}

void tq_adjoint_of_ratio(tq_operator *a, int64_t subset, int count, const double *b,
                         const double *x, double *z) {
    run_pass((pass){a, RATIO, count, .x = x, .b = b, .z = z},
             a->config.subsets > 1 ? subset : TQ_ALL_ROWS);
}

void tq_adjoint_of_residual(tq_operator *a, int64_t subset, int count, const double *w,
                            const double *b, const double *x, double *z) {
    run_pass((pass){a, RESIDUAL, count, .x = x, .b = b, .w = w, .z = z},
             a->config.subsets > 1 ? subset : TQ_ALL_ROWS);
}

void tq_relax_rows(tq_operator *a, int count, double relax, const double *b, const double *x,
                   double *z) {
    run_pass((pass){a, RELAX, count, .x = x, .b = b, .relax = relax, .z = z}, TQ_ALL_ROWS);
}
