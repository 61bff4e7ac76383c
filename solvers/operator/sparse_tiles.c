/* Stores an operator's rows as tiles. */
#include "matgen/projector.h"
#include "solvers/operator/sparse_state.h"

enum { LEAST_ENTRIES = 1 << 14, MOST_ENTRIES = 1 << 20, ENTRIES_PER_ROW = 4, SAMPLED_ROWS = 251 };

/* The row after this one in its subset, or a->rows or more. */
static int64_t next_row(const tq_sparse_operator *a, int64_t row) {
    int64_t unit = a->model ? a->config.geometry->detectors : 1;
    return row + 1 + ((row + 1) % unit ? 0 : (a->config.subsets - 1) * unit);
}

static int64_t row_bound(const tq_sparse_operator *a, int64_t row) {
    const tq_sparse_config *c = &a->config;
    if (a->model)
        return tq_ray_stabiliser(&a->model->symmetry, row)
                   ? tq_most_weights(c->geometry) + ENTRIES_PER_ROW
                   : 0;
    return (c->sparse ? c->sparse->starts[row + 1] - c->sparse->starts[row] : a->cols) +
           ENTRIES_PER_ROW;
}

/* The end of the tile that starts at this row. */
static int64_t tile_end(const tq_sparse_operator *a, int64_t row) {
    for (int64_t entries = 0, rows = 0;
         row < a->rows && entries < a->tile_entries && rows < TQ_TILE_ROWS;
         row = next_row(a, row)) {
        int64_t bound = row_bound(a, row);
        entries += bound;
        rows += bound > 0;
    }
    return tq_min(row, a->rows);
}

static int64_t subset_start(const tq_sparse_operator *a, int64_t subset) {
    return subset * (a->model ? a->config.geometry->detectors : 1);
}

/* ---- Drafts -------------------------------------------------------------------------------- */

/* The rows from `from` to `to`, in ordinary memory until their size is known. */
typedef struct draft {
    tq_sparse_operator *a;
    int64_t from, to;
    tq_draft tile;
    int64_t *starts;
    double *value;
    int32_t *column;
    uint8_t *set;
} draft;

/* A user's columns have no patches to speak of, and ART needs each row in one piece. */
static bool has_patches(const tq_sparse_operator *a) {
    return a->model && !a->config.in_order;
}

static int64_t patches_of(const tq_sparse_operator *a) {
    return (a->orbits >> TQ_PATCH_BITS) + 1;
}

static int64_t segment_room(const tq_sparse_operator *a) {
    return (a->tile_entries + a->longest) * tq_segment_bytes(1, tq_type_size(a->lanes.type));
}

int64_t tq_draft_room(const tq_sparse_operator *a) {
    return TQ_TILE_ROWS * (int64_t)sizeof(tq_row) + (patches_of(a) + 1) * 8 + segment_room(a) +
           a->longest * 13;
}

static draft new_draft(tq_sparse_operator *a) {
    draft d = {a, .tile = {a->lanes.type,
                           .patch_bits = has_patches(a) ? TQ_PATCH_BITS : TQ_WIDEST_PATCH_BITS}};
    d.tile.row = tq_alloc(a->call, 1, tq_draft_room(a));
    if (d.tile.row) {
        d.starts = (int64_t *)(d.tile.row + TQ_TILE_ROWS);
        d.value = (double *)(d.starts + patches_of(a) + 1);
        d.tile.segments = (char *)(d.value + a->longest);
        d.column = (int32_t *)(d.tile.segments + segment_room(a));
        d.set = (uint8_t *)(d.column + a->longest);
    }
    return d;
}

/* cuSPARSE promises nothing for an entry that is repeated. Rows are nearly always in order, so
 * this sorts by insertion, in Shell's strides. Returns the entries that are left. */
static int64_t add_up_repeats(int32_t *column, double *value, int64_t count) {
    for (int64_t stride = count / 3 + 1;; stride = stride / 3 + 1) {
        for (int64_t k = stride; k < count; k++) {
            int32_t its_column = column[k];
            double its_value = value[k];
            int64_t at = k;
            for (; at >= stride && column[at - stride] > its_column; at -= stride) {
                column[at] = column[at - stride];
                value[at] = value[at - stride];
            }
            column[at] = its_column;
            value[at] = its_value;
        }
        if (stride == 1)
            break;
    }
    int64_t kept = 0;
    for (int64_t k = 0; k < count; k++) {
        bool repeats = kept > 0 && column[kept - 1] == column[k];
        kept += !repeats;
        value[kept - 1] = repeats ? value[kept - 1] + value[k] : value[k];
        column[kept - 1] = column[k];
    }
    return kept;
}

static int64_t fetch_row(draft *d, int64_t row) {
    const tq_sparse_config *c = &d->a->config;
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
                               tq_port_matrix(c->dense, d->value, 1, c->dense->cols))) {
        for (int32_t j = 0; j < c->dense->cols; j++) {
            d->column[count] = j;
            d->value[count] = d->value[j];
            count += d->value[j] != 0;
        }
    }
    return count;
}

static void draft_row(draft *d, int64_t row) {
    int64_t count = fetch_row(d, row);
    if (d->a->config.sparse && d->a->config.device)
        count = add_up_repeats(d->column, d->value, count);
    for (int64_t k = 0; !d->a->model && k < count && !d->a->has_negative; k++)
        if (d->value[k] < 0)
            d->a->has_negative = true;
    tq_draft_add(&d->tile, row, count, d->column, d->a->model ? d->set : NULL, d->value);
}

static void run_draft(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    draft *d = task->context;
    d->tile.rows = d->tile.bytes = d->tile.entries = 0;
    for (int64_t row = d->from; row < d->to; row = next_row(d->a, row))
        if (row_bound(d->a, row))
            draft_row(d, row);
}

static void run_keep(const tq_task *task, const tq_worker *worker) {
    (void)worker;
    const draft *d = task->context;
    if (d->a->config.device)
        tq_compress_tile(d->a, &d->tile, task->operand[0].matrix.data);
    else
        tq_draft_finish(&d->tile, has_patches(d->a) ? d->starts : NULL, patches_of(d->a),
                        task->operand[0].matrix.data);
}

static void keep_drafts(tq_sparse_operator *a, draft *drafts, int count, int64_t *made) {
    tq_wait(a->runtime);
    for (int k = 0; k < count; k++) {
        tq_tile_shape shape = a->shape[*made] =
            (tq_tile_shape){drafts[k].tile.rows, drafts[k].tile.entries};
        tq_tile *tile = &a->tile[(*made)++];
        tile->bytes =
            a->config.device ? tq_compressed_bytes(a, shape) : tq_draft_bytes(&drafts[k].tile);
        tq_submit(a->runtime, &(tq_task){"keep",
                                         run_keep,
                                         {{.tile = tile, .access = TQ_WRITE}},
                                         .context = &drafts[k]});
    }
    tq_wait(a->runtime);
    tq_advance(a->call, count);
}

void tq_store_ray_tiles(tq_sparse_operator *a) {
    int count = 0, at_once = tq_runtime_threads(a->runtime);
    int64_t made = 0;
    draft *drafts = tq_alloc(a->call, at_once, sizeof *drafts);
    if (!drafts)
        return;
    for (int k = 0; k < at_once; k++)
        drafts[k] = new_draft(a);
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
    for (int k = 0; k < at_once; k++)
        tq_free(a->call, drafts[k].tile.row);
    tq_free(a->call, drafts);
}

/* ---- Planning ------------------------------------------------------------------------------ */

static int64_t sampled_bytes(tq_sparse_operator *a, int64_t stored) {
    int64_t sampled = 0, bytes = 0;
    draft d = new_draft(a);
    for (int64_t row = 0, seen = 0; d.tile.row && row < a->rows; row++)
        if (row_bound(a, row) && seen++ * SAMPLED_ROWS >= sampled * stored) {
            d.tile.rows = d.tile.bytes = 0;
            draft_row(&d, row);
            bytes += d.tile.bytes + (int64_t)sizeof(tq_row);
            sampled++;
        }
    tq_free(a->call, d.tile.row);
    return bytes / tq_max(1, sampled) * stored;
}

/* The more rays a tile has, the more of them use each patch while it is in the cache. But every
 * worker should get some tiles of each subset, and the drafts must leave most of the budget alone.
 */
int64_t tq_plan_ray_tiles(tq_sparse_operator *a) {
    int64_t stored = 0, entries = 0, threads = tq_runtime_threads(a->runtime);
    for (int64_t row = 0; row < a->rows; row++) {
        int64_t bound = row_bound(a, row);
        a->longest = tq_max(a->longest, bound);
        stored += bound > 0;
        entries += bound;
    }
    int64_t affordable =
        tq_available(a->call) / 8 / threads / tq_segment_bytes(1, tq_type_size(a->lanes.type));
    int64_t shared = entries / a->config.subsets / (2 * threads) + 1;
    const tq_accelerator *device = a->config.device;
    if (device) /* a tile may take a sixteenth of it */
        shared = device->driver->available(device->gpu) / 16 / 12;
    a->tile_entries = tq_clamp(tq_min(shared, affordable), LEAST_ENTRIES, MOST_ENTRIES);
    for (int64_t s = 0; s < a->config.subsets; s++) {
        a->first_tile[s + 1] = a->first_tile[s];
        for (int64_t row = subset_start(a, s); row < a->rows; row = tile_end(a, row))
            a->first_tile[s + 1]++;
    }
    return sampled_bytes(a, stored) + a->first_tile[a->config.subsets] * TQ_PAGE;
}
