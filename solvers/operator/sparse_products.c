/* Every action of an operator is one pass over its tiles: each row is multiplied with X, a rule
 * turns that into a value for each of its rays, and the row times those is added to Z. */
#include "solvers/operator/sparse_state.h"

#include <string.h>

enum { ORBITS_PER_TASK = 8192 };
enum { GROUP, COPY, FIRST_ORBIT = COPY }; /* task->index */

typedef tq_pass_over_rows pass;

static int slices_in(const pass *p, int64_t group) {
    return (int)tq_min(p->a->lanes.width, p->count - group * p->a->lanes.width);
}

static char *x_of(const tq_sparse_operator *a, int64_t group) {
    return a->x + group * tq_lanes_size(a);
}

/* Relaxing rows changes X itself. */
static char *z_of(const pass *p, int64_t group, int64_t copy) {
    const tq_sparse_operator *a = p->a;
    return p->rule.kind == TQ_RELAX ? x_of(a, group)
                                    : a->z + (group * a->copies + copy) * tq_lanes_size(a);
}

/* ---- The rules ----------------------------------------------------------------------------- */

static double apply_rule(const pass *p, const tq_row *row, int64_t ray, int64_t slice,
                         double product) {
    double factor = p->keep                           ? p->keep[slice]
                    : p->relax > 0 && row->square > 0 ? p->relax / row->square
                                                      : 0;
    return tq_apply_rule(&p->rule, ray, slice, product, factor);
}

/* Replaces one lane set's products by the rule's sum over the views that measure this ray. */
static void apply_to_ray(const pass *p, const tq_row *row, int64_t ray, int64_t group,
                         double *values) {
    const tq_sparse_operator *a = p->a;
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

void tq_orbit_rays(const tq_sparse_operator *a, int64_t row, int64_t *ray) {
    for (int set = 0; set < a->lanes.sets; set++) {
        ray[set] = set ? tq_ray_image(&a->model->symmetry, a->element[set], row) : row;
        for (int earlier = 0; earlier < set; earlier++)
            ray[set] = ray[set] == ray[earlier] ? -1 : ray[set];
    }
}

static void apply_to_orbit(const pass *p, const tq_row *row, int64_t group, double *values) {
    const tq_sparse_operator *a = p->a;
    int64_t ray[TQ_LANE_SETS];
    tq_orbit_rays(a, row->index, ray);
    for (int set = 0; set < a->lanes.sets; set++, values += a->lanes.width)
        if (ray[set] >= 0)
            apply_to_ray(p, row, ray[set], group, values);
        else
            memset(values, 0, (size_t)a->lanes.width * sizeof *values);
}

/* Rows [first, end) and their segments. Y holds first their products, and then the rule's values.
 */
static void project_rows(const pass *p, const tq_task *task, int64_t first, int64_t end,
                         const char *from, const char *to, tq_matrix y) {
    const tq_ray_tile *tile = task->operand[0].matrix.data;
    const tq_lanes *lanes = &p->a->lanes;
    tq_segments_fn *product = lanes->type == TQ_FLOAT32 ? tq_segments_single : tq_segments_double;
    int64_t group = task->index[GROUP];
    tq_matrix_zero(tq_rows(y, first, end - first));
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
    const tq_ray_tile *tile = task->operand[0].matrix.data;
    const tq_lanes *lanes = &p->a->lanes;
    const char *segments = tq_segments_of(tile);
    tq_matrix y = tq_by_rows(tq_align(worker->workspace, TQ_LINE), lanes->type, tile->rows,
                             (int64_t)lanes->sets * lanes->width);
    if (p->rule.kind != TQ_RELAX)
        project_rows(p, task, 0, tile->rows, segments, segments + tile->bytes, y);
    for (int64_t r = 0; p->rule.kind == TQ_RELAX && r < tile->rows; r++)
        project_rows(p, task, r, r + 1, segments + (r ? tile->row[r - 1].end : 0),
                     segments + tile->row[r].end, y);
}

/* ---- Between vectors and lanes ------------------------------------------------------------- */

/* The lanes of some orbits as a matrix: a row for each pixel, and a column for each slice. */
static tq_matrix lanes_part(const tq_sparse_operator *a, char *lanes, int64_t first) {
    int64_t orbits = tq_min(ORBITS_PER_TASK, a->orbits - first);
    return tq_by_rows(lanes + first * tq_lane_bytes(&a->lanes), a->lanes.type,
                      orbits * a->lanes.sets, a->lanes.width);
}

static int64_t pixel_at(const tq_sparse_operator *a, int64_t first_orbit, int64_t row) {
    return a->pixel ? a->pixel[first_orbit * a->lanes.sets + row] : first_orbit + row;
}

static void run_spread(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const pass *p = task->context;
    const tq_sparse_operator *a = p->a;
    int64_t group = task->index[GROUP], first = task->index[FIRST_ORBIT],
            slices = slices_in(p, group);
    const double *x = p->x + group * a->lanes.width * a->cols;
    tq_matrix lanes = lanes_part(a, x_of(a, group), first);
    for (int64_t r = 0; r < lanes.rows; r++)
        for (int64_t s = 0, pixel = pixel_at(a, first, r); s < lanes.cols; s++)
            tq_set(lanes, r, s, s < slices ? x[s * a->cols + pixel] : 0);
}

/* Leaves the copies of Z at zero for the next pass. */
static void run_collect(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const pass *p = task->context;
    const tq_sparse_operator *a = p->a;
    int64_t group = task->index[GROUP], first = task->index[FIRST_ORBIT],
            slices = slices_in(p, group);
    double *z = p->z + group * a->lanes.width * a->cols;
    tq_matrix lanes = lanes_part(a, z_of(p, group, 0), first);
    for (int copy = 1; copy < a->copies; copy++) {
        tq_matrix other = lanes_part(a, z_of(p, group, copy), first);
        tq_matrix_add(1, tq_by_columns(other.data, other.type, other.rows * other.cols, 1),
                      tq_by_columns(lanes.data, lanes.type, lanes.rows * lanes.cols, 1));
        tq_matrix_zero(other);
    }
    for (int64_t r = 0; r < lanes.rows; r++)
        for (int64_t s = 0, pixel = pixel_at(a, first, r); s < slices; s++)
            z[s * a->cols + pixel] += tq_get(lanes, r, s);
    tq_matrix_zero(lanes);
}

static void over_orbits(pass *p, const char *name, tq_kernel *kernel) {
    for (int64_t group = 0; slices_in(p, group) > 0; group++)
        for (int64_t first = 0; first < p->a->orbits; first += ORBITS_PER_TASK)
            tq_submit(p->a->runtime,
                      &(tq_task){name, kernel, .context = p, .index = {group, first}});
    tq_wait(p->a->runtime);
}

static void pass_on_host(pass *p) {
    tq_sparse_operator *a = p->a;
    int64_t copies = tq_max(1, a->copies);
    if (p->x)
        over_orbits(p, "spread", run_spread);
    for (int64_t step = 0; step < p->to - p->from; step++)
        for (int64_t group = 0, k = tq_tile_of_step(p, step); slices_in(p, group) > 0; group++)
            tq_submit(a->runtime,
                      &(tq_task){.name = "rows",
                                 .kernel = run_rows,
                                 .operand = {{.tile = &a->tile[k], .access = TQ_READ},
                                             {.tile = &a->token[group * copies + step % copies],
                                              .access = TQ_WRITE}},
                                 .flops = tq_pass_flops(p, k, slices_in(p, group)),
                                 .context = p,
                                 .index = {group, step % copies}});
    for (int64_t k = 0; k < a->groups * copies; k++)
        tq_drop(a->runtime, &a->token[k]);
    if (p->z)
        memset(p->z, 0, (size_t)(p->count * a->cols) * sizeof *p->z);
    if (!tq_wait(a->runtime) && p->z)
        over_orbits(p, "collect", run_collect);
}

void tq_run_sparse_pass(void *self, const tq_pass *given) {
    tq_sparse_operator *a = self;
    bool all = given->subset < 0 || a->config.subsets == 1;
    pass p = {.a = a,
              .count = given->count,
              .rule = {given->kind, a->rows, given->b.values, given->w.values, given->y.values},
              .x = given->x.values,
              .keep = given->keep,
              .relax = given->relax,
              .z = given->z.values,
              .from = a->first_tile[all ? 0 : given->subset],
              .to = a->first_tile[all ? a->config.subsets : given->subset + 1]};
    a->backwards = !a->backwards && p.rule.kind != TQ_RELAX && all;
    (a->config.device ? tq_pass_on_device : pass_on_host)(&p);
}
