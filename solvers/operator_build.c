/* Chooses an operator's symmetry and batch, and stores its rows as tiles. */
#include "matgen/projector.h"
#include "solvers/operator_state.h"

#include <string.h>

enum { TILE_ENTRIES = 1 << 17, ENTRIES_PER_ROW = 4, SAMPLED_ROWS = 251, LINE = 64 };

/* ---- Symmetry ------------------------------------------------------------------------------ */

/* Rays that share a stored row are multiplied together, so they must be in one subset. */
static unsigned usable_group(tq_call *call, const tq_operator_config *c, bool *merge) {
    tq_symmetry s;
    unsigned group = TQ_TRIVIAL_GROUP;
    *merge = c->symmetric && !c->in_order && c->subsets == 1;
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

static void tabulate_lanes(tq_operator *a) {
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

static tq_status open_geometry(tq_operator *a) {
    const tq_geometry *g = a->config.geometry;
    bool merge;
    a->rows = tq_ray_count(g);
    a->cols = tq_pixel_count(g);
    a->twin = tq_alloc(a->call, g->views, sizeof *a->twin);
    if (tq_model_create(a->call, g, usable_group(a->call, &a->config, &merge), &a->model))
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

/* ---- Rows ---------------------------------------------------------------------------------- */

/* The row after this one in its subset, or a->rows or more. */
static int64_t next_row(const tq_operator *a, int64_t row) {
    int64_t unit = a->model ? a->config.geometry->detectors : 1;
    return row + 1 + ((row + 1) % unit ? 0 : (a->config.subsets - 1) * unit);
}

static int64_t row_bound(const tq_operator *a, int64_t row) {
    const tq_operator_config *c = &a->config;
    if (a->model)
        return tq_ray_stabiliser(&a->model->symmetry, row)
                   ? tq_most_weights(c->geometry) + ENTRIES_PER_ROW
                   : 0;
    return (c->sparse ? c->sparse->starts[row + 1] - c->sparse->starts[row] : a->cols) +
           ENTRIES_PER_ROW;
}

/* One tile's worth of rows, encoded in ordinary memory until its size is known. */
typedef struct draft {
    tq_operator *a;
    int64_t from, to, bytes;
    char *rows;
    double *value;
    int32_t *column;
    uint8_t *set;
} draft;

static int64_t fetch_row(draft *d, int64_t row) {
    const tq_operator_config *c = &d->a->config;
    int64_t count = 0;
    if (c->sparse)
        return c->sparse->read(c->sparse->self, row, d->column, d->value);
    if (c->geometry) {
        count = tq_trace_ray(c->geometry, row, d->column, d->value);
        for (int64_t k = 0; k < count; k++) {
            uint32_t place = (uint32_t)d->a->model->place[d->column[k]];
            d->set[k] = place % TQ_ELEMENTS;
            d->column[k] = (int32_t)(place / TQ_ELEMENTS);
        }
    } else if (!c->dense->move(c->dense->self, row, 0,
                               tq_port_view(c->dense, d->value, 1, c->dense->cols))) {
        for (int32_t j = 0; j < c->dense->cols; j++) {
            d->column[count] = j;
            d->value[count] = d->value[j];
            count += d->value[j] != 0;
        }
    }
    return count;
}

static void draft_row(draft *d, int64_t row) {
    tq_row *encoded = (tq_row *)(d->rows + d->bytes);
    int64_t count = fetch_row(d, row);
    for (int64_t k = 0; !d->a->model && k < count && !d->a->has_negative; k++)
        if (d->value[k] < 0)
            d->a->has_negative = true;
    tq_row_encode(encoded, d->a->lanes.type, row, count, d->column, d->a->model ? d->set : NULL,
                  d->value);
    d->bytes += encoded->bytes;
}

static void run_draft(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    draft *d = task->context;
    d->bytes = 0;
    for (int64_t row = d->from; row < d->to; row = next_row(d->a, row))
        if (row_bound(d->a, row))
            draft_row(d, row);
}

static void run_keep(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const draft *d = task->context;
    memcpy(task->operand[0].view.data, d->rows, (size_t)d->bytes);
}

/* The end of the tile that starts at this row. */
static int64_t tile_end(const tq_operator *a, int64_t row) {
    for (int64_t entries = 0; row < a->rows && entries < TILE_ENTRIES; row = next_row(a, row))
        entries += row_bound(a, row);
    return tq_min(row, a->rows);
}

static int64_t subset_start(const tq_operator *a, int64_t subset) {
    return subset * (a->model ? a->config.geometry->detectors : 1);
}

static int64_t draft_bytes(int64_t longest) {
    return tq_row_room(TILE_ENTRIES + longest) + longest * 13;
}

static draft new_draft(tq_operator *a, int64_t longest) {
    draft d = {a, .rows = tq_alloc(a->call, 1, draft_bytes(longest))};
    if (d.rows) {
        d.value = (double *)(d.rows + tq_row_room(TILE_ENTRIES + longest));
        d.column = (int32_t *)(d.value + longest);
        d.set = (uint8_t *)(d.column + longest);
    }
    return d;
}

static void keep_drafts(tq_operator *a, draft *drafts, int count, int64_t *made) {
    tq_wait(a->runtime);
    for (int k = 0; k < count; k++) {
        tq_tile *tile = &a->tile[(*made)++];
        tile->bytes = drafts[k].bytes;
        tq_submit(a->runtime, &(tq_task){"keep",
                                         run_keep,
                                         {{.tile = tile, .access = TQ_WRITE}},
                                         .context = &drafts[k]});
    }
    tq_wait(a->runtime);
    tq_advance(a->call, count);
}

static void store_rows(tq_operator *a, draft *drafts, int at_once) {
    int count = 0;
    int64_t made = 0;
    tq_stage(a->call, "matrix", (double)a->first_tile[a->config.subsets]);
    for (int64_t s = 0; s < a->config.subsets; s++)
        for (int64_t row = subset_start(a, s); row < a->rows && !a->call->status;) {
            draft *d = &drafts[count++];
            d->from = row;
            d->to = row = tile_end(a, row);
            tq_submit(a->runtime, &(tq_task){"trace", run_draft,
                                             .on_caller = a->config.dense != NULL, .context = d});
            if (count == at_once) {
                keep_drafts(a, drafts, count, &made);
                count = 0;
            }
        }
    keep_drafts(a, drafts, count, &made);
}

/* ---- The budget ---------------------------------------------------------------------------- */

/* Counts the tiles, and estimates their bytes from a sample of the rows. */
static int64_t survey(tq_operator *a, int64_t longest) {
    int64_t stored = 0, sampled = 0, bytes = 0;
    for (int64_t s = 0; s < a->config.subsets; s++) {
        a->first_tile[s + 1] = a->first_tile[s];
        for (int64_t row = subset_start(a, s); row < a->rows; row = tile_end(a, row))
            a->first_tile[s + 1]++;
    }
    for (int64_t row = 0; row < a->rows; row++)
        stored += row_bound(a, row) > 0;
    draft d = new_draft(a, longest);
    for (int64_t row = 0, seen = 0; d.rows && row < a->rows; row++)
        if (row_bound(a, row) && seen++ * SAMPLED_ROWS >= sampled * stored) {
            d.bytes = 0;
            draft_row(&d, row);
            bytes += d.bytes;
            sampled++;
        }
    tq_free(a->call, d.rows);
    return bytes / tq_max(1, sampled) * stored + a->first_tile[a->config.subsets] * TQ_PAGE;
}

static int64_t batch_bytes(const tq_operator *a) {
    int64_t slices = tq_min(a->config.slices, (int64_t)a->groups * a->lanes.width);
    return slices * a->config.bytes_per_slice + a->config.bytes_besides +
           (int64_t)a->groups * (1 + a->copies) * tq_lanes_size(a) + TQ_MIB;
}

static void set_batch(tq_operator *a, int64_t lane_bytes, int64_t groups) {
    a->lanes.width = (int)tq_max(1, lane_bytes / a->lanes.sets / tq_type_size(a->lanes.type));
    a->groups = (int)tq_clamp(
        groups, 1, tq_ceil_div(tq_min(a->config.slices, TQ_LARGEST_BATCH), a->lanes.width));
    a->copies =
        a->config.in_order ? 0 : (int)tq_ceil_div(tq_runtime_threads(a->runtime), a->groups);
}

/* A batch that fills the registers is enough while the tiles stay in memory. If they must stream,
 * each should serve as many slices as there is room for. */
static void choose_batch(tq_operator *a, int64_t room, int64_t matrix) {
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

static void build(tq_operator *a, int64_t longest) {
    tq_call *call = a->call;
    int64_t matrix = survey(a, longest), tiles = a->first_tile[a->config.subsets];
    int at_once = tq_runtime_threads(a->runtime);
    a->tile = tq_alloc(call, tiles, sizeof *a->tile);
    tq_needs needs = {.tiles = tq_room_for(draft_bytes(longest), 1, 0)};
    int64_t room = tq_available(call) - tq_runtime_least(a->runtime, needs);
    choose_batch(a, room, matrix - needs.tiles);
    needs.later = tq_max(batch_bytes(a), at_once * (draft_bytes(longest) + 2 * (int64_t)TQ_PAGE));
    if (call->status ||
        tq_require_disk(call, call->scratch, matrix > room - needs.later ? matrix : 0,
                        "the sparse matrix") ||
        tq_phase_begin(a->runtime, needs))
        return;

    draft *drafts = tq_alloc(call, at_once, sizeof *drafts);
    for (int k = 0; drafts && k < at_once; k++)
        drafts[k] = new_draft(a, longest);
    if (drafts && !call->status)
        store_rows(a, drafts, at_once);
    for (int k = 0; drafts && k < at_once; k++)
        tq_free(call, drafts[k].rows);
    tq_free(call, drafts);

    int64_t tokens = (int64_t)a->groups * tq_max(1, a->copies);
    a->token = tq_alloc(call, tokens, sizeof *a->token);
    a->memory = tq_alloc(call, 1, (int64_t)a->groups * (1 + a->copies) * tq_lanes_size(a) + LINE);
    if (a->memory) {
        a->x = a->memory + (LINE - (uintptr_t)a->memory % LINE);
        a->z = a->x + a->groups * tq_lanes_size(a);
    }
}

tq_status tq_operator_create(tq_runtime *runtime, const tq_operator_config *config,
                             tq_operator **result) {
    tq_call *call = tq_runtime_call(runtime);
    tq_operator *a = *result = tq_alloc(call, 1, sizeof *a);
    if (!a)
        return call->status;
    *a = (tq_operator){runtime, call, *config, .lanes = {config->type, .sets = 1}};
    if (config->geometry) {
        open_geometry(a);
    } else {
        a->rows = config->sparse ? config->sparse->rows : config->dense->rows;
        a->orbits = a->cols = config->sparse ? config->sparse->cols : config->dense->cols;
    }
    a->first_tile = tq_alloc(call, config->subsets + 1, sizeof *a->first_tile);
    int64_t longest = 0;
    for (int64_t row = 0; !call->status && row < a->rows; row++)
        longest = tq_max(longest, row_bound(a, row));
    if (!call->status)
        build(a, longest);
    return call->status;
}

void tq_operator_free(tq_operator *a) {
    if (!a)
        return;
    tq_phase_end(a->runtime);
    void *parts[] = {a->twin, a->pixel, a->tile, a->first_tile, a->memory, a->token};
    for (int k = 0; k < TQ_COUNT(parts); k++)
        tq_free(a->call, parts[k]);
    tq_model_free(a->call, a->model);
    tq_free(a->call, a);
}

int tq_operator_batch(const tq_operator *a) {
    return (int)tq_min(a->config.slices, (int64_t)a->groups * a->lanes.width);
}

bool tq_operator_is_nonnegative(const tq_operator *a) {
    return !a->has_negative;
}
