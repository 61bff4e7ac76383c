/* The workers pass the vectors through their stacks, a piece at a time, in double precision. */
#include "solvers/vectors/stored_vector.h"

#include "base/team.h"
#include "tasks/cpu/vectors.h"

#include <string.h>

enum { PIECE = 8192, MOST_PARTS = 256, AXES = 3 };

/* Elements before the vector's start or past its end are zeros. */
static void load(tq_vector v, int64_t first, int64_t count, double *values) {
    float singles[PIECE];
    int64_t from = tq_clamp(-first, 0, count), to = tq_clamp(v.count - first, from, count);
    if (to - from < count)
        memset(singles, 0, sizeof singles);
    if (to > from)
        tq_read_floats(tq_subvector(v, first + from, to - from), singles + from);
    tq_matrix_copy(tq_by_columns(singles, TQ_FLOAT32, count, 1),
                   tq_by_columns(values, TQ_FLOAT64, count, 1));
}

static void save(tq_vector v, int64_t first, int64_t count, const double *values) {
    float singles[PIECE];
    tq_matrix_copy(tq_by_columns((double *)values, TQ_FLOAT64, count, 1),
                   tq_by_columns(singles, TQ_FLOAT32, count, 1));
    tq_write_floats(tq_subvector(v, first, count), singles);
}

void tq_stored_put(tq_vector v, const double *values) {
    for (int64_t first = 0; first < v.count; first += PIECE)
        save(v, first, tq_min(PIECE, v.count - first), values + first);
}

void tq_stored_get(tq_vector v, double *values) {
    for (int64_t first = 0; first < v.count; first += PIECE)
        load(v, first, tq_min(PIECE, v.count - first), values + first);
}

/* ---- Piece by piece ------------------------------------------------------------------------ */

/* Returns its share of a sum. */
typedef double piece_fn(const tq_update *u, int64_t first, int64_t count);

typedef struct loop {
    const tq_update *update;
    piece_fn *function;
    int64_t count, each;
    double sum[MOST_PARTS];
} loop;

static void run_part(void *self, int64_t part) {
    loop *l = self;
    const tq_call *call = l->update->y.store->call;
    int64_t end = tq_min(l->count, (part + 1) * l->each);
    for (int64_t first = part * l->each; first < end && !call->status; first += PIECE)
        l->sum[part] += l->function(l->update, first, tq_min(PIECE, end - first));
}

static double over_pieces(const tq_update *u, int64_t count, piece_fn *function) {
    tq_call *call = u->y.store->call;
    loop l = {u, function, count, .each = tq_round_up(count / MOST_PARTS + 1, PIECE)};
    tq_split(call, tq_ceil_div(count, l.each), run_part, &l);
    tq_advance(call, 0);
    double sum = 0;
    for (int part = 0; part < MOST_PARTS; part++)
        sum += l.sum[part];
    return sum;
}

static double inner_piece(const tq_update *u, int64_t first, int64_t count) {
    double a[PIECE], y[PIECE];
    load(u->a, first, count, a);
    load(u->y, first, count, y);
    return tq_dot(a, y, count);
}

static double sum_piece(const tq_update *u, int64_t first, int64_t count) {
    double y[PIECE];
    load(u->y, first, count, y);
    return tq_cpu_sum(y, count, NULL);
}

static double map_piece(const tq_update *u, int64_t first, int64_t count) {
    double y[PIECE], a[PIECE], b[PIECE];
    load(u->y, first, count, y);
    load(u->a, first, u->a.count ? count : 0, a);
    load(u->b, first, u->b.count ? count : 0, b);
    tq_cpu_map(&(tq_map){u->formula, count, y, a, b, u->alpha, .beta = u->beta}, NULL);
    save(u->y, first, count, y);
    return 0;
}

/* ---- The stencils, along three axes -------------------------------------------------------- */

static int64_t stride_of(const tq_lattice *lattice, int axis) {
    return axis == 0 ? 1 : axis == 1 ? lattice->side : lattice->side * lattice->side;
}

/* Each voxel of `a` less its next neighbour along an axis, or 0 where it has none. */
static void load_differences(const tq_update *u, int axis, int64_t first, int64_t count,
                             double *values) {
    static const int needed[AXES] = {TQ_RIGHT, TQ_BELOW, TQ_INSIDE};
    double next[PIECE];
    int64_t stride = stride_of(u->lattice, axis), pixels = stride_of(u->lattice, 2);
    load(u->a, first, count, values);
    load(u->a, first + stride, count, next);
    for (int64_t k = 0, pixel = (first + pixels) % pixels; k < count; k++) {
        bool exists = first + k >= 0 && first + k + stride < u->a.count;
        values[k] = exists && u->lattice->edges[pixel] & needed[axis] ? values[k] - next[k] : 0;
        pixel = pixel + 1 < pixels ? pixel + 1 : 0;
    }
}

/* y = alpha values + beta y */
static void blend(const tq_update *u, tq_vector y, int64_t first, int64_t count, double *values) {
    double old[PIECE];
    load(y, first, count, old);
    tq_cpu_map(&(tq_map){TQ_COMBINE, count, old, values, NULL, u->alpha, .beta = u->beta}, NULL);
    save(y, first, count, old);
}

static double differences_piece(const tq_update *u, int64_t first, int64_t count) {
    double values[PIECE];
    for (int axis = 0; axis < AXES; axis++) {
        load_differences(u, axis, first, count, values);
        blend(u, tq_nth(u->y, axis, u->a.count), first, count, values);
    }
    return 0;
}

static void load_slopes(const tq_update *u, int axis, int64_t first, int64_t count,
                        double *values) {
    if (u->formula == TQ_LAPLACIAN)
        load_differences(u, axis, first, count, values);
    else
        load(tq_nth(u->a, axis, u->y.count), first, count, values);
}

static double divergence_piece(const tq_update *u, int64_t first, int64_t count) {
    double sum[PIECE] = {0}, own[PIECE], before[PIECE];
    for (int axis = 0; axis < AXES; axis++) {
        load_slopes(u, axis, first, count, own);
        load_slopes(u, axis, first - stride_of(u->lattice, axis), count, before);
        for (int64_t k = 0; k < count; k++)
            sum[k] += own[k] - before[k];
    }
    blend(u, u->y, first, count, sum);
    return 0;
}

static double unit_piece(const tq_update *u, int64_t first, int64_t count) {
    double slope[AXES][PIECE];
    for (int axis = 0; axis < AXES; axis++)
        load(tq_nth(u->y, axis, u->y.count / AXES), first, count, slope[axis]);
    for (int64_t k = 0; k < count; k++) {
        double squares = u->alpha * u->alpha;
        for (int axis = 0; axis < AXES; axis++)
            squares += slope[axis][k] * slope[axis][k];
        for (int axis = 0; axis < AXES; axis++)
            slope[axis][k] /= sqrt(squares);
    }
    for (int axis = 0; axis < AXES; axis++)
        save(tq_nth(u->y, axis, u->y.count / AXES), first, count, slope[axis]);
    return 0;
}

void tq_stored_apply(const tq_update *u, int64_t count) {
    static piece_fn *const stencils[] = {[TQ_DIFFERENCES] = differences_piece,
                                         [TQ_DIVERGENCE] = divergence_piece,
                                         [TQ_LAPLACIAN] = divergence_piece,
                                         [TQ_UNIT_PAIRS] = unit_piece};
    over_pieces(u, count, stencils[u->formula] ? stencils[u->formula] : map_piece);
}

double tq_stored_inner(tq_vector a, tq_vector b) {
    return over_pieces(&(tq_update){.y = a, .a = b}, a.count, inner_piece);
}

double tq_stored_sum(tq_vector v) {
    return over_pieces(&(tq_update){.y = v}, v.count, sum_piece);
}
