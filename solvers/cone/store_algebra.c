#include "solvers/cone/store_algebra.h"

#include "base/math/random.h"
#include "tasks/cpu/vectors.h"

enum { PIECE = 8192 };

static tq_status load(const tq_float_store *store, int64_t first, int64_t count, double *values) {
    float singles[PIECE];
    TQ_TRY(tq_floats_read(store, first, count, singles));
    tq_view_copy(tq_by_columns(singles, TQ_FLOAT32, count, 1),
                 tq_by_columns(values, TQ_FLOAT64, count, 1));
    return TQ_OK;
}

static void save(const tq_float_store *store, int64_t first, int64_t count, double *values) {
    float singles[PIECE];
    tq_view_copy(tq_by_columns(values, TQ_FLOAT64, count, 1),
                 tq_by_columns(singles, TQ_FLOAT32, count, 1));
    tq_floats_write(store, first, count, singles);
}

double tq_map_store(tq_formula formula, const tq_float_store *y, double alpha,
                    const tq_float_store *a, double beta, const tq_float_store *b) {
    double of_y[PIECE], of_a[PIECE], of_b[PIECE], squares = 0;
    for (int64_t first = 0; first < y->count && !tq_advance(y->call, 0); first += PIECE) {
        int64_t count = tq_min(PIECE, y->count - first);
        if (load(y, first, count, of_y) || (a && load(a, first, count, of_a)) ||
            (b && load(b, first, count, of_b)))
            break;
        tq_cpu_map(&(tq_map){formula, count, of_y, of_a, of_b, alpha, .beta = beta}, NULL);
        squares += tq_dot(of_y, of_y, count);
        save(y, first, count, of_y);
    }
    return squares;
}

double tq_store_squares(const tq_float_store *a) {
    double values[PIECE], squares = 0;
    for (int64_t first = 0; first < a->count; first += PIECE) {
        int64_t count = tq_min(PIECE, a->count - first);
        if (load(a, first, count, values))
            break;
        squares += tq_dot(values, values, count);
    }
    return squares;
}

void tq_fill_store_with_noise(const tq_float_store *y) {
    double values[PIECE];
    uint64_t state = 1;
    for (int64_t first = 0; first < y->count && !y->call->status; first += PIECE) {
        for (int k = 0; k < PIECE; k++)
            values[k] = tq_random_bits(&state) & 1 ? 1 : -1;
        save(y, first, tq_min(PIECE, y->count - first), values);
    }
}
