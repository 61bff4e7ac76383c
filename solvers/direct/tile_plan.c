#include "solvers/direct/tile_plan.h"

#include "solvers/direct/condition.h"
#include "tasks/cpu/cpu.h"

#include <math.h>
#include <stdlib.h>

/* Multiples of 48 fill the BLAS's register blocks, and avoid the cache conflicts of 2^k. */
static const int64_t tile_sizes[] = {96, 192, 288, 384, 576, 768, 960, 1536, 2304, 3072};

enum {
    WIDEST_ON_CPU = 960,
    NARROWEST_OUT_OF_CORE = 384,

    MOST_TILE_COLUMNS = 1024
};

static int by_first(const void *left, const void *right) {
    const tq_span *a = left, *b = right;
    return a->first != b->first ? (a->first > b->first) - (a->first < b->first)
                                : (a->id > b->id) - (a->id < b->id);
}

/* Packing and T cost about as much as 50 more columns in each tile. */
double tq_tile_overhead(int64_t tile) {
    return 1 + 50 / (double)tile;
}

/* A GPU needs large products to fill its cores. This is a guess: none has been measured. */
static double device_overhead(int64_t tile) {
    return 1 + pow(1000 / (double)tile, 2);
}

/* Small tiles follow the stairs closely, and large ones run faster. Panels take half as long again.
 */
double tq_effective_flops(const tq_layout *layout) {
    tq_cost cost = tq_layout_cost(layout);
    return (cost.factor_flops + cost.panel_flops / 2) * tq_tile_overhead(layout->tile);
}

static tq_needs block_needs(const tq_system *system, int b, const tq_layout *l) {
    int64_t size = tq_type_size(system->type), tile = tq_largest_tile(l) * size;
    int64_t stream = tq_stream_bytes(system, b, l);
    return (tq_needs){
        .tiles = tq_room_for(tq_max(stream, tile), system->ops ? tile : stream, tile),
        .workspace = tq_max(tq_stream_workspace(system, l), l->inner * tq_max(l->tile, 8) * size),
        .hidden = tq_cpu_blas_buffer(l->tile),
        .later = tq_estimate_bytes(l),
        .device_tiles =
            tq_room_for(system->ops ? tile : stream, system->ops ? tile : stream, tile)};
}

tq_needs tq_factor_needs(const tq_system *system) {
    tq_needs all = {0};
    for (int b = 0; b < system->blocks; b++)
        all = tq_needs_max(all, block_needs(system, b, &system->block[b].layout));
    return all;
}

/* Whether the tile size suits the budget and the threads. A column for each of two workers should
 * stay in memory; if none does, larger tiles at least move fewer bytes a flop. */
static bool suits(tq_runtime *runtime, const tq_system *system, int b, const tq_layout *l) {
    tq_cost cost = tq_layout_cost(l);
    tq_needs needs = block_needs(system, b, l);
    int64_t threads = tq_runtime_accelerator(runtime) ? 1 : tq_runtime_threads(runtime);
    /* The blocks to come have orders and tile tables too, and solving needs room of its own. */
    needs.later += 2 * cost.tiles * (int64_t)sizeof(tq_tile) + 8 * system->rows * !!system->ops;
    int64_t column = cost.live_tiles * tq_largest_tile(l) * tq_type_size(system->type);
    int64_t keepable = tq_runtime_keepable(runtime, needs);
    if (keepable < needs.tiles)
        return false;
    return l->tile <= NARROWEST_OUT_OF_CORE || (keepable >= tq_min(threads, 2) * column &&
                                                cost.tiles >= 2 * threads * tq_min(threads, 8));
}

static void choose_layout(tq_runtime *runtime, const tq_system *system, int b, const tq_span *spans,
                          int64_t tile, tq_layout *best) {
    tq_call *call = tq_runtime_call(runtime);
    tq_layout wanted = *best;
    double least = INFINITY;
    bool on_device = tq_runtime_accelerator(runtime);
    int first = 0,
        end = TQ_COUNT(tile_sizes); /* sizes that make too many tiles are not worth costing */
    while (!on_device && tile_sizes[end - 1] > WIDEST_ON_CPU)
        end--;
    while (!tile && first + 1 < end && wanted.cols / tile_sizes[first] > MOST_TILE_COLUMNS)
        first++;
    for (int k = first; k < (tile ? 1 : end) && !call->status; k++) {
        tq_layout l;
        if (!tq_layout_create(call, &l, wanted.rows, wanted.cols, tile ? tile : tile_sizes[k],
                              spans, system->rows)) {
            l.gram = wanted.gram;
            /* Equal costs come from one tile column, where higher tiles mean fewer tasks. */
            double flops =
                tile ? 0 : tq_effective_flops(&l) * (on_device ? device_overhead(l.tile) : 1);
            if (k == first || (flops <= least && suits(runtime, system, b, &l))) {
                tq_layout worse = *best;
                *best = l;
                l = worse;
                least = flops;
            }
        }
        tq_layout_free(call, &l);
    }
}

/* Column c needs c + 1 rows that start at or before it. */
static void check_staircase(tq_call *call, const tq_system *system, const tq_layout *l,
                            const tq_span *spans) {
    for (int64_t c = 0; c < l->cols && !call->status; c++) {
        if (c < l->rows && spans[c].first <= c)
            continue;
        if (system->model)
            tq_fail_rank(call, system, "too few of its %" PRId64 " rays cross the image%s",
                         system->rows, c + c / 8 < l->cols ? "'s inner pixels" : "");
        else
            tq_fail_rank(call, system, "its first %" PRId64 " %s have entries in fewer %s", c + 1,
                         system->transposed ? "rows" : "columns",
                         system->transposed ? "columns" : "rows");
    }
}

/* Leaves the QR layout in the block and the Gram layout in *gram, as far as they are wanted. */
static void plan_block(tq_runtime *runtime, tq_system *system, int b, tq_form form, int64_t tile,
                       tq_layout *gram) {
    tq_call *call = tq_runtime_call(runtime);
    tq_block *block = &system->block[b];
    tq_layout *l = &block->layout;
    tq_span *spans = NULL;
    l->rows = system->ops ? system->ops->list(system, b, NULL)
                          : system->rows + (system->penalty ? system->cols : 0);
    if (system->ops) {
        spans = tq_alloc(call, 2 * l->rows, sizeof *spans); /* half is for qsort's own copy */
        block->order = tq_alloc(call, l->rows, sizeof *block->order);
    }
    if (spans && block->order) {
        system->ops->list(system, b, spans);
        qsort(spans, (size_t)l->rows, sizeof *spans, by_first);
        for (int64_t r = 0; r < l->rows; r++)
            block->order[r] = spans[r].id;
        check_staircase(call, system, l, spans);
    }
    /* The tile size must suit the budget as it will be, without the spans. */
    int64_t passing = spans ? 2 * l->rows * (int64_t)sizeof *spans : 0;
    tq_refund(call, passing);
    *gram = (tq_layout){.rows = l->rows, .cols = l->cols, .gram = true};
    if (form != TQ_FORM_GRAM)
        choose_layout(runtime, system, b, spans, tile, l);
    if (form != TQ_FORM_QR)
        choose_layout(runtime, system, b, spans, tile, gram);
    tq_refund(call, -passing);
    tq_free(call, spans);
}

static void survey(tq_runtime *runtime, tq_system *system) {
    tq_call *call = tq_runtime_call(runtime);
    tq_needs needs = {.workspace = system->row_room * (int64_t)(sizeof(double) + sizeof(int32_t))};
    int64_t unseen = tq_phase_begin(runtime, needs) ? -1 : system->ops->survey(runtime, system);
    tq_phase_end(runtime);
    if (unseen < 0 || system->penalty)
        return;
    int64_t size = system->model ? system->model->geometry->size : 1;
    if (system->model)
        tq_fail_rank(call, system, "no ray meets the pixel in row %" PRId64 ", column %" PRId64,
                     unseen / size, unseen % size);
    else
        tq_fail_rank(call, system, "%s %" PRId64 " is empty", system->transposed ? "row" : "column",
                     unseen + 1);
}

/* With the identity, cond(M'M) <= 1 + 1 / lambda^2, and the Gram form is safe if that leaves half
 * of the digits. The gradient has no such bound; its factor is measured once it exists. */
bool tq_gram_is_safe(double lambda, tq_type type) {
    return 1 + 1 / (lambda * lambda) <= 1 / sqrt(tq_type_epsilon(type));
}

/* A dense matrix keeps QR, which solves without it. */
static bool gram_is_safe(const tq_system *system) {
    return system->ops && system->penalty && tq_gram_is_safe(system->lambda, system->type);
}

tq_status tq_plan_system(tq_runtime *runtime, tq_system *system, tq_form form, int64_t tile) {
    tq_call *call = tq_runtime_call(runtime);
    tq_layout gram[TQ_MOST_BLOCKS] = {0};
    double saved = 0;
    if (form == TQ_FORM_AUTO && !gram_is_safe(system))
        form = TQ_FORM_QR;
    if (system->ops)
        survey(runtime, system);
    for (int b = 0; b < system->blocks && !tq_advance(call, 0); b++) {
        plan_block(runtime, system, b, form, tile, &gram[b]);
        if (form == TQ_FORM_AUTO && !call->status)
            saved += tq_effective_flops(&system->block[b].layout) - tq_effective_flops(&gram[b]) -
                     TQ_ASSEMBLY_SLOWNESS * tq_assembly_flops(system, b);
    }
    system->gram = form == TQ_FORM_GRAM || saved > 0;
    for (int b = 0; b < system->blocks; b++) {
        tq_layout_free(call, system->gram ? &system->block[b].layout : &gram[b]);
        if (system->gram)
            system->block[b].layout = gram[b];
    }
    tq_free(call, system->extent);
    system->extent = NULL;
    return call->status;
}

/* A sparse block's store begins with its row order. */
tq_status tq_place_tiles(tq_call *call, tq_system *system) {
    for (tq_block *block = system->block; block < system->block + system->blocks; block++) {
        int64_t order = system->ops ? tq_record_size(block->layout.rows * 4) : 0;
        tq_factor_tiles_create(call, &block->factor, &block->layout, system->type, &block->store,
                               TQ_STORE_START + order);
    }
    return call->status;
}

tq_cost tq_system_cost(const tq_system *system) {
    tq_cost all = {0};
    for (int b = 0; b < system->blocks; b++) {
        tq_cost cost = tq_layout_cost(&system->block[b].layout);
        all.factor_flops += cost.factor_flops;
        all.solve_flops += cost.solve_flops * system->block[b].parts;
        all.numbers += cost.numbers;
    }
    return all;
}

/* A row with e entries adds to e^2 / 2 of the triangle. */
double tq_assembly_flops(const tq_system *system, int b) {
    const tq_block *block = &system->block[b];
    if (!system->ops)
        return (double)system->rows * (double)system->cols * (double)system->cols;
    double flops = 0;
    for (int64_t r = 0; r < block->layout.rows; r++)
        flops += pow(tq_stream_row_entries(system, b, r), 2);
    return flops;
}
