#include "solvers/direct/batch_size.h"

#include "solvers/direct/lstsq.h"
#include "solvers/direct/symmetry_transform.h"
#include "tasks/cpu/cpu.h"

/* A device needs some 2000 vectors to compute as long as a tile takes to cross the bus. */
enum { WIDEST_CHUNK = 512, WIDEST_ON_DEVICE = 2048, NARROWEST_CHUNK = 16, SMALLEST_BATCH = 32 };

/* Cache bytes for each vector: b and x in every block, and the work of one. */
static int64_t bytes_per_vector(const tq_system *system, int64_t refine) {
    int64_t kept = 0, working = 0;
    for (int b = 0; b < system->blocks; b++) {
        const tq_layout *l = &system->block[b].layout;
        int64_t parts = system->block[b].parts, size = tq_type_size(system->type);
        if (!tq_needs_matrix(system, refine)) {
            kept += parts * l->rows * size;
            continue;
        }
        kept += parts * l->rows * 8;
        working =
            tq_max(working, parts * (l->cols * 16 + (system->gram ? l->cols : l->rows) * size));
    }
    return tq_max(1, kept + working);
}

tq_needs tq_batch_needs(const tq_system *system, const tq_solve_job *job, tq_batch_shape shape) {
    bool with_matrix = tq_needs_matrix(system, job->refine);
    int64_t slab = tq_max(tq_slab_bytes(system, job->b, shape.slab_width),
                          tq_slab_bytes(system, job->x, shape.slab_width));
    tq_needs all = {0};
    int64_t tiles = 0;
    for (int b = 0; b < system->blocks; b++) {
        const tq_layout *l = &system->block[b].layout;
        int64_t size = tq_type_size(system->type), matrix = tq_largest_tile(l) * size;
        int64_t vectors = tq_min(l->tall, l->rows) * shape.width * (with_matrix ? 8 : size);
        int64_t stream = with_matrix ? tq_stream_bytes(system, b, l) : 0;
        int64_t on_device =
            system->ops ? matrix : tq_max(matrix, stream); /* strips stay on the host */
        tq_needs needs = {
            .tiles = tq_max(tq_room_for(tq_max(matrix, stream), vectors, vectors),
                            tq_room_for(slab, tq_max(vectors, shape.slab_width > 1 ? slab : 0), 0)),
            .workspace = tq_max(tq_stream_workspace(system, l), l->inner * shape.width * size),
            .hidden = tq_cpu_blas_buffer(shape.width),
            .device_tiles = tq_room_for(on_device, vectors, vectors)};
        all = tq_needs_max(all, needs);
        tiles += (tq_row_tiles(l) + 8) * system->block[b].parts * (with_matrix ? TQ_ROLES : 1);
    }
    all.later = tiles * shape.chunks * shape.sets * (int64_t)sizeof(tq_tile) +
                job->b->cols * 4 * (int64_t)sizeof(double) + TQ_MIB / 4;
    /* One batch through Q and R meets each tile once, and needs room only to read ahead. */
    if (!with_matrix && shape.width * shape.chunks >= job->b->cols)
        all.enough =
            5 * job->b->cols * bytes_per_vector(system, 0) / 4 + 4 * all.tiles + 128 * TQ_MIB;
    return all;
}

tq_needs tq_solve_needs(const tq_system *system, const tq_solve_job *job) {
    return tq_batch_needs(system, job, (tq_batch_shape){1, 1, 1, 1});
}

static int64_t factor_bytes(const tq_system *system) {
    int64_t bytes = 0;
    for (int b = 0; b < system->blocks; b++)
        bytes += system->block[b].factor.end;
    return bytes;
}

static tq_batch_shape shape_for(const tq_system *system, const tq_solve_job *job, int threads,
                                int64_t batch, int64_t widest, int64_t room) {
    batch = tq_ceil_div(job->b->cols, tq_ceil_div(job->b->cols, batch)); /* equal batches */
    int64_t chunks = tq_round_up(tq_ceil_div(batch, widest), threads);
    int64_t width =
        tq_max(tq_ceil_div(batch, chunks), tq_min(tq_min(batch, widest), NARROWEST_CHUNK));
    int64_t one = tq_max(tq_slab_bytes(system, job->b, 1), tq_slab_bytes(system, job->x, 1));
    int64_t slab = tq_clamp(tq_min(room / 32, 32 * TQ_MIB) / one, 1, tq_min(width, TQ_WIDEST_SLAB));
    return (tq_batch_shape){width, system->ops ? slab : width, (int)tq_ceil_div(batch, width), 2};
}

tq_batch_shape tq_choose_batch(tq_runtime *runtime, const tq_system *system,
                               const tq_solve_job *job) {
    bool on_device = tq_runtime_accelerator(runtime);
    int threads = on_device ? 1 : tq_runtime_threads(runtime);
    int64_t widest = on_device ? WIDEST_ON_DEVICE : WIDEST_CHUNK;
    int64_t room = tq_available(tq_runtime_call(runtime));
    int64_t each = bytes_per_vector(system, job->refine),
            most = widest * tq_max(on_device ? 2 : 4, threads);
    for (;; widest /= 2) {
        tq_batch_shape s =
            shape_for(system, job, threads, tq_clamp(room / each, 1, most), widest, room);
        tq_needs needs = tq_batch_needs(system, job, s);
        int64_t keepable = tq_runtime_keepable(runtime, needs), fit = keepable / each;
        /* A second set is worth its room unless smaller batches would read the factor more often.
         */
        int64_t beside_factor = (keepable - factor_bytes(system)) / each;
        bool two = fit >= 2 * most || beside_factor >= 2 * (int64_t)SMALLEST_BATCH;
        fit = fit >= 2 * most ? most : two ? beside_factor / 2 : fit;
        /* Vectors that do not fit spill, which costs less than reading the factor for a few. */
        s = shape_for(system, job, threads, tq_clamp(fit, tq_min(SMALLEST_BATCH, widest), most),
                      widest, room);
        s.sets = two && s.width * s.chunks < job->b->cols ? 2 : 1;
        needs = tq_batch_needs(system, job, s);
        if (widest == 1)
            return (tq_batch_shape){1, 1, 1, 1};
        if (tq_runtime_least(runtime, needs) + needs.tiles / 2 <= room &&
            tq_device_holds(runtime, needs))
            return s;
    }
}
