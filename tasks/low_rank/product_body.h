/* The body of the band's product. The file that includes it defines `vector`, the register block
 * (up to OUTPUTS rows of VECTORS), and widen_shorts() and widen_bytes(), which load a vector.
 *
 * A piece's numbers are turned into floats once. Each is then broadcast against whole rows of X, so
 * that neither the shape of a piece nor its rank wastes a lane. */
#include "base/matrix.h"
#include "tasks/low_rank/band.h"

typedef vector unaligned __attribute__((aligned(sizeof(float)), may_alias));

enum {
    LANES = sizeof(vector) / sizeof(float),
    WIDEST = VECTORS * LANES,
    MOST_TERMS = TQ_PIECE_SIDE,
    TERM_STEP = 2 * TQ_PIECE_SIDE + 16,
    FETCH_STEP = 16 /* bytes of the next piece for each step of a product, which uses up fewer */
};

/* C = A B, or C += A B. B and C are stored by rows. */
typedef struct product {
    const float *a, *b;
    float *c;
    int64_t a_row_step, a_col_step, b_step, c_step, depth;
} product;

TQ_SPECIALISED void multiply_block(int outputs, int vectors, bool add, product p,
                                   const char **ahead) {
    vector sum[OUTPUTS][VECTORS];
#pragma GCC unroll 8
    for (int i = 0; i < outputs; i++)
#pragma GCC unroll 8
        for (int v = 0; v < vectors; v++)
            sum[i][v] = add ? ((unaligned *)(p.c + i * p.c_step))[v] : (unaligned){0};
    const char *fetched = *ahead;
    for (int64_t k = 0; k < p.depth; k++, fetched += FETCH_STEP) {
        vector row[VECTORS];
        __builtin_prefetch(fetched, 0, 2);
#pragma GCC unroll 8
        for (int v = 0; v < vectors; v++)
            row[v] = ((const unaligned *)(p.b + k * p.b_step))[v];
#pragma GCC unroll 8
        for (int i = 0; i < outputs; i++)
#pragma GCC unroll 8
            for (int v = 0; v < vectors; v++)
                sum[i][v] += row[v] * p.a[i * p.a_row_step + k * p.a_col_step];
    }
    *ahead = fetched;
#pragma GCC unroll 8
    for (int i = 0; i < outputs; i++)
#pragma GCC unroll 8
        for (int v = 0; v < vectors; v++)
            ((unaligned *)(p.c + i * p.c_step))[v] = sum[i][v];
}

/* The last two blocks share their rows evenly, since a block of one row waits for its own sums. */
TQ_SPECIALISED void multiply(int vectors, bool add, int64_t rows, product p, const char **ahead) {
    _Static_assert(OUTPUTS == 6, "there is a case for each count");
    while (rows > 0) {
        int64_t count = rows > OUTPUTS ? tq_min(OUTPUTS, (rows + 1) / 2) : rows;
        if (count == 6)
            multiply_block(6, vectors, add, p, ahead);
        else if (count == 5)
            multiply_block(5, vectors, add, p, ahead);
        else if (count == 4)
            multiply_block(4, vectors, add, p, ahead);
        else if (count == 3)
            multiply_block(3, vectors, add, p, ahead);
        else if (count == 2)
            multiply_block(2, vectors, add, p, ahead);
        else
            multiply_block(1, vectors, add, p, ahead);
        rows -= count;
        p.a += count * p.a_row_step;
        p.c += count * p.c_step;
    }
}

TQ_SPECIALISED const char *unpack_terms(int width, tq_band_piece p, const char *term,
                                        float *values) {
    for (int64_t t = 0; t < p.terms->count[width]; t++, values += TERM_STEP) {
        const float step = *(const float *)term;
        const char *numbers = term + sizeof step;
        int64_t k = 0;
        for (; width != TQ_FLOATS && k + LANES <= p.length; k += LANES)
            *(unaligned *)(values + k) = step * (width == TQ_SHORTS ? widen_shorts(numbers + 2 * k)
                                                                    : widen_bytes(numbers + k));
        for (; k < p.length; k++)
            values[k] = tq_term_value(term, width, k);
        term += tq_term_bytes(width, p.length);
    }
    return term;
}

/* Gives each term a row of `values`. Returns the end of the piece. */
static const char *unpack(tq_band_piece p, float *values) {
    const char *term = unpack_terms(TQ_FLOATS, p, (const char *)(p.terms + 1), values);
    values += p.terms->count[TQ_FLOATS] * (int64_t)TERM_STEP;
    term = unpack_terms(TQ_SHORTS, p, term, values);
    values += p.terms->count[TQ_SHORTS] * (int64_t)TERM_STEP;
    return unpack_terms(TQ_BYTES, p, term, values);
}

/* Y += V (U'X) for as many columns as the vectors hold. */
TQ_SPECIALISED void apply_as(int vectors, tq_band_piece p, const float *values, tq_matrix x,
                             tq_matrix y, const char **ahead) {
    _Alignas(TQ_LINE) float between[MOST_TERMS * WIDEST];
    const float *u = values, *v = values + p.rows;
    if (p.is_dense) {
        multiply(vectors, true, p.cols,
                 (product){u, x.data, y.data, TERM_STEP, 1, x.row_step, y.row_step, p.rows}, ahead);
        return;
    }
    multiply(vectors, false, p.count,
             (product){u, x.data, between, TERM_STEP, 1, x.row_step, WIDEST, p.rows}, ahead);
    multiply(vectors, true, p.cols,
             (product){v, between, y.data, 1, TERM_STEP, WIDEST, y.row_step, p.count}, ahead);
}

static void apply(tq_band_piece p, tq_matrix x, tq_matrix y) {
    _Alignas(TQ_LINE) float values[MOST_TERMS * TERM_STEP];
    const char *ahead = unpack(p, values);
    for (int64_t col = 0; col < x.cols; col += WIDEST) {
        int64_t count = tq_min(WIDEST, x.cols - col), vectors = count / LANES;
        tq_matrix from = tq_cols(x, col, count);
        tq_matrix to = tq_cols(y, col, count);
        if (vectors == VECTORS)
            apply_as(VECTORS, p, values, from, to, &ahead);
        else if (vectors == 1)
            apply_as(1, p, values, from, to, &ahead);
        else if (vectors == 2)
            apply_as(VECTORS > 2 ? 2 : 1, p, values, from, to, &ahead);
        else
            apply_as(VECTORS > 3 ? 3 : 1, p, values, from, to, &ahead);
    }
}

static void band_product(const tq_band *b, tq_matrix x, tq_matrix y) {
    for (int64_t col = 0; col < y.rows; col += TQ_PIECE_SIDE)
        for (int64_t row = 0; row < x.rows; row += TQ_PIECE_SIDE) {
            tq_band_piece p = tq_piece_at(b, x.rows, y.rows, row, col);
            if (p.terms)
                apply(p, tq_rows(x, row, p.rows), tq_rows(y, col, p.cols));
        }
}
