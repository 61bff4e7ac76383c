#include "solvers/volume/volume_operator.h"

#include "base/team.h"
#include "solvers/volume/volume_projector.h"

enum { PIECE = 4096 };

typedef struct volume_operator {
    tq_runtime *runtime;
    tq_call *call;
    tq_volume_config config;
    tq_upright_view *view;
    int64_t *listed;
    int64_t rays_in_view;
} volume_operator;

/* The views of a subset, of which each rank may take every so many. */
static tq_range views_of(const volume_operator *a, int64_t subset) {
    int64_t views = a->config.grid.g->views;
    return subset < 0 ? (tq_range){0, views, 1} : (tq_range){subset, views, a->config.subsets};
}

/* A slab for those of the views that have this axis. */
static tq_slab slab_for(const volume_operator *a, const tq_grid *grid, tq_range views,
                        tq_upright_axis axis) {
    tq_slab slab = {a->runtime, grid, a->view, .listed = a->listed};
    for (int64_t v = views.first; v < views.end; v += views.step)
        if (a->view[v].axis == axis)
            a->listed[slab.views++] = v;
    return slab;
}

static tq_stored_views as_views(const volume_operator *a, tq_vector rays) {
    return (tq_stored_views){rays, a->config.rows, a->config.grid.g->detectors};
}

/* y += A x. Ranks share out the views. */
static void project(const volume_operator *a, tq_range views, tq_vector x, tq_vector y) {
    tq_stored_views stored = as_views(a, y);
    tq_range own = tq_own_share(a->config.exchange, views, false);
    for (tq_upright_axis axis = 0; axis < TQ_UPRIGHT_AXES; axis++) {
        tq_slab slab = slab_for(a, &a->config.grid, own, axis);
        if (slab.views > 0)
            tq_project_volume(slab, x, &stored);
    }
    tq_gather_shares(a->config.exchange, y, a->rays_in_view, views, false);
}

/* z = A'y. Ranks share out the slices. */
static void back_project(const volume_operator *a, tq_range views, tq_vector y, tq_vector z) {
    tq_stored_views stored = as_views(a, y);
    tq_grid grid = a->config.grid;
    int64_t pixels = tq_grid_pixels(&grid);
    tq_range all = {0, tq_length_of(grid.slices), 1},
             own = tq_own_share(a->config.exchange, all, true);
    tq_vector part = tq_subvector(z, own.first * pixels, tq_length_of(own) * pixels);
    grid.slices = (tq_range){grid.slices.first + own.first, grid.slices.first + own.end, 1};
    tq_fill(0, part);
    for (tq_upright_axis axis = 0; axis < TQ_UPRIGHT_AXES && part.count > 0; axis++) {
        tq_slab slab = slab_for(a, &grid, views, axis);
        if (slab.views > 0)
            tq_back_project_views(slab, &stored, part);
    }
    tq_gather_shares(a->config.exchange, z, pixels, all, true);
}

/* ---- The rules ----------------------------------------------------------------------------- */

typedef struct ruling {
    const volume_operator *a;
    const tq_pass *pass;
    tq_range views;
    bool before; /* projecting; else after */
} ruling;

static void load(tq_vector v, int64_t first, int64_t count, double *values) {
    if (v.count)
        tq_vector_get(tq_subvector(v, first, count), values);
}

/* Before projecting, y is cleared or scaled, so that the products can be added to it. */
static void rule_view(void *self, int64_t k) {
    const ruling *r = self;
    const tq_pass *p = r->pass;
    int64_t first = (r->views.first + k * r->views.step) * r->a->rays_in_view;
    double y[PIECE] = {0}, b[PIECE] = {0}, w[PIECE], keep = p->keep ? *p->keep : 0;
    for (int64_t ray = 0; !p->b.count && ray < PIECE; ray++)
        b[ray] = 1;
    tq_rule rule = {p->kind, 0, b, p->w.count ? w : NULL, y};
    for (int64_t end = first + r->a->rays_in_view, count; first < end; first += count) {
        count = tq_min(PIECE, end - first);
        load(p->y, first, count, y);
        load(p->b, first, r->before ? 0 : count, b);
        load(p->w, first, r->before ? 0 : count, w);
        for (int64_t ray = 0; ray < count; ray++)
            y[ray] = !r->before  ? tq_apply_rule(&rule, ray, 0, y[ray], 0)
                     : keep != 0 ? keep * y[ray]
                                 : 0;
        tq_vector_put(tq_subvector(p->y, first, count), y);
    }
}

static void rule_views(const volume_operator *a, const tq_pass *p, tq_range views, bool before) {
    tq_split(a->call, tq_length_of(views), rule_view, &(ruling){a, p, views, before});
}

static void run(void *self, const tq_pass *p) {
    const volume_operator *a = self;
    tq_range views = views_of(a, p->subset);
    bool rays_are_given = p->kind == TQ_GIVEN_RAYS && p->b.count;
    bool keeps_products = p->kind == TQ_STORE || (p->kind == TQ_BIDIAGONAL && !p->w.count);
    if (p->x.count && !a->call->status) {
        rule_views(a, p, views, true);
        project(a, views, p->x, p->y);
    }
    if (!rays_are_given && !keeps_products && !a->call->status)
        rule_views(a, p, views, false);
    if (p->z.count && !a->call->status)
        back_project(a, views, rays_are_given ? p->b : p->y, p->z);
}

static void free_operator(void *self) {
    volume_operator *a = self;
    tq_free(a->call, a->view);
    tq_free(a->call, a->listed);
    tq_free(a->call, a);
}

tq_status tq_volume_operator_open(tq_runtime *runtime, const tq_volume_config *config,
                                  tq_operator *result) {
    tq_call *call = tq_runtime_call(runtime);
    const tq_grid *grid = &config->grid;
    volume_operator *a = tq_alloc(call, 1, sizeof *a);
    if (!a)
        return call->status;
    *a = (volume_operator){.runtime = runtime,
                           .call = call,
                           .config = *config,
                           .view = tq_upright_views(call, grid, false),
                           .listed = tq_alloc(call, grid->g->views, sizeof *a->listed),
                           .rays_in_view = tq_length_of(config->rows) * grid->g->detectors};
    *result = (tq_operator){.rows = grid->g->views * a->rays_in_view,
                            .columns = tq_length_of(grid->slices) * tq_grid_pixels(grid),
                            .batch = 1,
                            .epsilon = FLT_EPSILON,
                            .self = a,
                            .run = run,
                            .free = free_operator};
    return call->status;
}
