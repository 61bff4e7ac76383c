/* Chooses an operator's symmetry, and a batch that fits the budget. */
#include "solvers/operator/sparse_state.h"

#include <malloc.h>
#include <sys/mman.h>

enum { HUGE_PAGE = 2 << 20 };

/* ---- Symmetry ------------------------------------------------------------------------------ */

/* Rays that share a stored row are multiplied together, so they must be in one subset. */
static unsigned usable_group(tq_call *call, const tq_sparse_config *c, bool *merge) {
    tq_symmetry s;
    unsigned group = TQ_TRIVIAL_GROUP;
    *merge = c->symmetric && !c->in_order && c->subsets == 1 && !c->device;
    if (!c->symmetric || c->in_order || *merge)
        return *merge ? TQ_FULL_GROUP : group;
    if (!tq_symmetry_find(call, c->geometry, TQ_FULL_GROUP, &s) && !s.merges) {
        group = s.group;
        for (int64_t v = 0; v < s.views; v++)
            for (int g = 0; g < TQ_ELEMENTS; g++)
                group &= ~((unsigned)((s.view[v].image[g].view - v) % c->subsets != 0) << g);
    }
    tq_symmetry_free(call, &s);
    return group | TQ_TRIVIAL_GROUP;
}

static void tabulate_lanes(tq_sparse_operator *a) {
    int set_of[TQ_ELEMENTS] = {0}, sets = 0;
    for (int g = 0; g < TQ_ELEMENTS; g++)
        if (tq_group_has(a->model->symmetry.group, g))
            a->element[set_of[g] = sets++] = g;
    a->lanes.sets = sets;
    for (int k = 0; k < TQ_ELEMENTS * sets; k++)
        a->lanes.turned[k / sets][k % sets] =
            (uint8_t)set_of[tq_group_compose(a->element[k % sets], k / sets)];
    a->orbits = a->model->orbits;
    a->pixel = tq_alloc(a->call, a->orbits * sets, sizeof *a->pixel);
    for (int64_t k = 0; a->pixel && k < a->orbits * sets; k++)
        a->pixel[k] = (int32_t)tq_pixel_image(a->element[k % sets], a->config.geometry->size,
                                              a->model->representative[k / sets]);
}

static tq_status open_geometry(tq_sparse_operator *a) {
    const tq_geometry *g = a->config.geometry;
    bool merge;
    a->rows = tq_ray_count(g);
    a->cols = tq_pixel_count(g);
    a->twin = tq_alloc(a->call, g->views, sizeof *a->twin);
    if (tq_model_create(a->call, g, usable_group(a->call, &a->config, &merge), false, &a->model))
        return a->call->status;
    tq_view_class *view = a->model->symmetry.view;
    for (int32_t v = (int32_t)g->views; v-- > 0;) {
        int32_t lead = view[v].lead.view;
        if (!merge)
            view[v].lead = (tq_view_link){v, false};
        if (merge && lead != v) {
            a->twin[v] = a->twin[lead];
            a->twin[lead] = v;
        }
    }
    tabulate_lanes(a);
    return a->call->status;
}

/* ---- The budget ---------------------------------------------------------------------------- */

/* The lanes get huge pages, which spare the TLB. */
static int64_t lane_bytes(const tq_sparse_operator *a) {
    return tq_round_up((int64_t)a->groups * (1 + a->copies) * tq_lanes_size(a), HUGE_PAGE);
}

static int64_t batch_bytes(const tq_sparse_operator *a) {
    int64_t slices = tq_min(a->config.slices, (int64_t)a->groups * a->lanes.width);
    return slices * a->config.bytes_per_slice + a->config.bytes_besides + lane_bytes(a) +
           HUGE_PAGE + TQ_MIB;
}

static void set_batch(tq_sparse_operator *a, int64_t column_bytes, int64_t groups) {
    a->lanes.width = (int)tq_max(1, column_bytes / a->lanes.sets / tq_type_size(a->lanes.type));
    a->groups = (int)tq_clamp(
        groups, 1, tq_ceil_div(tq_min(a->config.slices, TQ_LARGEST_BATCH), a->lanes.width));
    a->copies =
        a->config.in_order ? 0 : (int)tq_ceil_div(tq_runtime_threads(a->runtime), a->groups);
}

/* A batch that fills the registers is enough while the tiles stay in memory. If they must stream,
 * each should serve as many slices as there is room for. */
static void choose_batch(tq_sparse_operator *a, int64_t room, int64_t matrix) {
    int64_t slices = a->config.slices * a->lanes.sets * tq_type_size(a->lanes.type);
    int64_t widest = TQ_LEAST_LANE_BYTES,
            least = a->config.in_order ? tq_runtime_threads(a->runtime) : 1;
    while (widest < TQ_MOST_LANE_BYTES && widest * least < slices)
        widest *= 2;
    for (int64_t bytes = widest; bytes >= tq_max(widest / 2, TQ_LEAST_LANE_BYTES); bytes /= 2) {
        set_batch(a, bytes, least);
        if (batch_bytes(a) + matrix <= room)
            return;
    }
    for (int64_t bytes = widest; bytes >= TQ_LEAST_LANE_BYTES; bytes /= 2)
        for (int64_t groups = TQ_LARGEST_BATCH; groups >= 1; groups--) {
            set_batch(a, bytes, groups);
            if (batch_bytes(a) <= room - room / 4)
                return;
        }
    a->copies = (int)tq_min(a->copies, 1);
}

static int64_t bytes_on_device(const tq_sparse_operator *a) {
    return a->lanes.width * a->config.bytes_per_slice + tq_device_lane_bytes(a);
}

/* Sets the needs that follow from the batch, which gets up to half of each memory. */
static void choose_device_batch(tq_sparse_operator *a, int64_t room, tq_needs *needs) {
    const tq_accelerator *device = a->config.device;
    a->groups = 1;
    a->lanes.width = (int)tq_min(a->config.slices, TQ_DEVICE_BATCH);
    while (a->lanes.width > 1 && (bytes_on_device(a) > device->driver->available(device->gpu) / 2 ||
                                  a->lanes.width * a->config.bytes_per_slice > room / 2))
        a->lanes.width--;
    needs->later = a->lanes.width * a->config.bytes_per_slice + a->config.bytes_besides + TQ_MIB;
    needs->device_later = bytes_on_device(a) + TQ_PAGE;
    needs->device_tiles = tq_record_size(
        tq_compressed_bytes(a, (tq_tile_shape){TQ_TILE_ROWS, a->tile_entries + a->longest}));
    needs->tiles = tq_max(needs->tiles, 2 * needs->device_tiles);
}

static void open_host_lanes(tq_sparse_operator *a) {
    int64_t bytes = lane_bytes(a);
    a->token = tq_alloc(a->call, a->groups * tq_max(1, a->copies), sizeof *a->token);
    a->memory = tq_alloc(a->call, 1, bytes + HUGE_PAGE);
    if (a->memory) {
        a->x = tq_align(a->memory, HUGE_PAGE);
        a->z = a->x + a->groups * tq_lanes_size(a);
        madvise(a->x, (size_t)bytes, MADV_HUGEPAGE);
    }
}

static void build(tq_sparse_operator *a) {
    tq_call *call = a->call;
    int64_t matrix = tq_plan_ray_tiles(a), draft = tq_draft_room(a) + 2 * (int64_t)TQ_PAGE;
    a->tile = tq_alloc(call, a->first_tile[a->config.subsets], sizeof *a->tile);
    a->shape = tq_alloc(call, a->first_tile[a->config.subsets], sizeof *a->shape);
    tq_needs needs = {tq_room_for(draft, 1, 0),
                      .workspace = TQ_TILE_ROWS * TQ_MOST_LANE_BYTES + TQ_LINE};
    int64_t room = tq_available(call) - tq_runtime_least(a->runtime, needs);
    if (a->config.device) {
        choose_device_batch(a, room, &needs);
    } else {
        choose_batch(a, room, matrix - needs.tiles);
        needs.later = batch_bytes(a);
    }
    needs.later = tq_max(needs.later, tq_runtime_threads(a->runtime) * draft);
    if (call->status ||
        tq_require_disk(call, call->scratch, matrix > room - needs.later ? matrix : 0,
                        "the sparse matrix") ||
        tq_phase_begin(a->runtime, needs))
        return;
    tq_store_ray_tiles(a);
    malloc_trim(0); /* the drafts' pages make way for the batch */
    (a->config.device ? tq_open_device_lanes : open_host_lanes)(a);
}

static void free_operator(void *self) {
    tq_sparse_operator *a = self;
    tq_phase_end(a->runtime);
    tq_storage_close(&a->storage);
    void *parts[] = {a->twin, a->pixel, a->tile, a->shape, a->first_tile, a->memory, a->token};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(a->call, parts[k]);
    tq_model_free(a->call, a->model);
    tq_free(a->call, a);
}

tq_status tq_sparse_operator_open(tq_runtime *runtime, const tq_sparse_config *config,
                                  tq_operator *result) {
    tq_call *call = tq_runtime_call(runtime);
    tq_sparse_operator *a = tq_alloc(call, 1, sizeof *a);
    if (!a)
        return call->status;
    *a = (tq_sparse_operator){runtime, call, *config, .lanes = {config->type, .sets = 1},
                              .storage = tq_storage_on(call, config->device)};
    if (config->geometry) {
        open_geometry(a);
    } else {
        a->rows = config->sparse ? config->sparse->rows : config->dense->rows;
        a->orbits = a->cols = config->sparse ? config->sparse->cols : config->dense->cols;
    }
    a->first_tile = tq_alloc(call, config->subsets + 1, sizeof *a->first_tile);
    if (!call->status)
        build(a);
    *result =
        (tq_operator){.rows = a->rows,
                      .columns = a->cols,
                      .batch = (int)tq_min(config->slices, (int64_t)a->groups * a->lanes.width),
                      .epsilon = tq_type_epsilon(config->type),
                      .has_negative = a->has_negative,
                      .self = a,
                      .run = tq_run_sparse_pass,
                      .free = free_operator};
    return call->status;
}
