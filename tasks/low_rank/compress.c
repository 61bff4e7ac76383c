/* A piece's terms come from a QR factorisation with pivoting, by modified Gram-Schmidt: the longest
 * row of what is left gives the next direction. Each term is rounded before it is subtracted, so
 * what is left is the true error, and the factorisation stops as soon as that is small enough. */
#include "tasks/low_rank/compress.h"

#include "base/math/lanes.h"

#include <string.h>

enum { SIDE = TQ_PIECE_SIDE };

/* The share of a piece's squared error that rounding one term may take. */
#define ROUNDING_SHARE 0.06F

/* The share of a dense piece's numbers that its terms may have, since two products replace one. */
#define MOST_NUMBERS 0.9

static const float largest_number[TQ_WIDTHS] = {1, INT16_MAX, INT8_MAX};

typedef struct work {
    _Alignas(TQ_LINE) float rest[SIDE * SIDE]; /* the weighted error so far, by columns */
    float squares[SIDE];                       /* of its rows */
    float term[2 * SIDE];                      /* u and then v */
} work;

typedef struct compressor {
    tq_matrix a;
    const float *weight;
    float scale; /* makes the error that is allowed 1 in each entry */
    work *w;
} compressor;

typedef struct square {
    int64_t row, col, rows, cols;
} square;

int64_t tq_most_band_bytes(int64_t rows, int64_t cols) {
    int64_t pieces = tq_pieces_along(rows) * tq_pieces_along(cols);
    return (int64_t)sizeof(tq_band) +
           pieces * (int64_t)(sizeof(uint32_t) + sizeof(tq_term_counts)) +
           4 * cols * (rows + tq_pieces_along(rows));
}

int64_t tq_compression_workspace(void) {
    return sizeof(work) + TQ_LINE;
}

/* ---- Terms --------------------------------------------------------------------------------- */

TQ_SPECIALISED float dot(const float *a, const float *b, int64_t count) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t k = 0; k < count; k++)
        sum += a[k] * b[k];
    return sum;
}

TQ_SPECIALISED float largest(const float *values, int64_t count) {
    float most = 0;
#pragma omp simd reduction(max : most)
    for (int64_t k = 0; k < count; k++)
        most = fabsf(values[k]) > most ? fabsf(values[k]) : most;
    return most;
}

TQ_SPECIALISED void multiply_by(float factor, float *values, int64_t count) {
    for (int64_t k = 0; k < count; k++)
        values[k] *= factor;
}

/* The narrowest numbers whose rounding leaves at most `allowed`. Rounding to a step s leaves s^2 /
 * 12 times the `sensitivity`. */
static int width_for(float most, float sensitivity, float allowed) {
    int width = TQ_BYTES;
    while (width > TQ_FLOATS && powf(most / largest_number[width], 2) / 12 * sensitivity > allowed)
        width--;
    return width;
}

/* Writes the term, and replaces the values by those that it stands for. Returns its end. */
TQ_SPECIALISED char *write_term(char *term, int width, float most, float *values, int64_t length) {
    float step =
        width == TQ_FLOATS || most < FLT_MIN * INT16_MAX ? 1 : most / largest_number[width];
    int64_t bytes = tq_term_bytes(width, length);
    memset(term + bytes - 4, 0, 4);
    memcpy(term, &step, sizeof step);
    if (width == TQ_FLOATS) {
        memcpy(term + sizeof step, values, (size_t)length * sizeof *values);
        return term + bytes;
    }
    int16_t numbers[2 * SIDE];
    float inverse = 1 / step;
    for (int64_t k = 0; k < length; k++) {
        numbers[k] = (int16_t)(values[k] * inverse + copysignf(0.5F, values[k]));
        values[k] = step * (float)numbers[k];
    }
    if (width == TQ_SHORTS)
        memcpy(term + sizeof step, numbers, (size_t)length * sizeof *numbers);
    else
        for (int64_t k = 0; k < length; k++)
            ((int8_t *)term)[sizeof step + k] = (int8_t)numbers[k];
    return term + bytes;
}

/* ---- One piece. The rows of `rest` beyond its own hold zeros ------------------------------ */

TQ_SPECIALISED void load_column(const compressor *c, square s, int64_t j, float factor, float *to) {
    int64_t first = tq_index(c->a, s.row, s.col + j);
    if (c->a.type == TQ_FLOAT32)
        for (int64_t i = 0; i < s.rows; i++)
            to[i] = factor * ((const float *)c->a.data)[first + i];
    else
        for (int64_t i = 0; i < s.rows; i++)
            to[i] = factor * (float)((const double *)c->a.data)[first + i];
}

/* rest -= u v'. Returns the sum of the squares that are left. */
TQ_SPECIALISED float subtract(work *w, int64_t cols, const float *u, const float *v) {
    float squares[SIDE] = {0}, own[SIDE], sum = 0;
    memcpy(own, u, SIDE * sizeof *u);
    for (int64_t j = 0; j < cols; j++) {
        float *column = w->rest + j * SIDE, share = v[j];
#pragma omp simd
        for (int64_t i = 0; i < SIDE; i++) {
            column[i] -= own[i] * share;
            squares[i] += column[i] * column[i];
        }
    }
    memcpy(w->squares, squares, SIDE * sizeof *squares);
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < SIDE; i++)
        sum += squares[i];
    return sum;
}

/* v = rest' u. A compiler would add up each vector's lanes one after the other. */
TQ_SPECIALISED void project_columns(const work *w, int64_t cols, const float *u, float *v) {
    for (int64_t j = 0; j < cols; j++) {
        tq_lanes sum = {0};
        for (int64_t i = 0; i < SIDE; i += TQ_LANES)
            sum += *(const tq_lanes *)(w->rest + j * SIDE + i) * *(const tq_lanes *)(u + i);
        sum += TQ_SHUFFLE(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
        sum += TQ_SHUFFLE(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
        v[j] = sum[0] + sum[1];
    }
}

/* u = rest v / v'v */
TQ_SPECIALISED void project_rows(const work *w, int64_t cols, const float *v, float *u) {
    float sum[SIDE] = {0}, inverse = 1 / dot(v, v, cols);
    for (int64_t j = 0; j < cols; j++)
#pragma omp simd
        for (int64_t i = 0; i < SIDE; i++)
            sum[i] += w->rest[j * SIDE + i] * v[j];
    for (int64_t i = 0; i < SIDE; i++)
        u[i] = sum[i] * inverse;
}

/* From the longest row. One step of the power method brings the term near the best one. */
TQ_SPECIALISED void find_term(const work *w, int64_t cols, float *u, float *v) {
    float most = largest(w->squares, SIDE);
    int64_t pivot = 0;
    while (pivot < SIDE - 1 && w->squares[pivot] < most)
        pivot++;
    for (int64_t j = 0; j < cols; j++)
        v[j] = w->rest[j * SIDE + pivot];
    project_rows(w, cols, v, u);
    project_columns(w, cols, u, v);
    project_rows(w, cols, v, u);
}

/* Takes the term's weights and scale off, rounds it into `end`, and puts them back on. A term is no
 * wider than the one before it. */
TQ_SPECIALISED char *round_term(const compressor *c, square s, float *u, float *v, int *width,
                                char *end) {
    const float *weight = c->weight + s.col;
    float *term = c->w->term, *plain = term + s.rows;
    for (int64_t j = 0; j < s.cols; j++)
        plain[j] = v[j] / (weight[j] * c->scale);
    float of_u = largest(u, s.rows), of_v = largest(plain, s.cols);
    float balance = sqrtf(of_v / of_u), most = of_u * balance;
    memcpy(term, u, (size_t)s.rows * sizeof *u);
    multiply_by(balance, term, s.rows);
    multiply_by(1 / balance, plain, s.cols);

    float to_u = (float)s.rows * dot(v, v, s.cols) / (balance * balance);
    float to_v = dot(term, term, s.rows) * c->scale * c->scale * dot(weight, weight, s.cols);
    int enough = width_for(most, to_u + to_v, ROUNDING_SHARE * (float)(s.rows * s.cols));
    *width = enough > *width ? enough : *width;
    end = write_term(end, *width, most, term, s.rows + s.cols);

    memcpy(u, term, (size_t)s.rows * sizeof *u);
    for (int64_t j = 0; j < s.cols; j++)
        v[j] = plain[j] * weight[j] * c->scale;
    return end;
}

/* Returns the end of the piece, or NULL if it is not of low rank. */
TQ_VECTORISED static char *write_low_rank(const compressor *c, square s, tq_term_counts *terms) {
    work *w = c->w;
    int64_t most = (int64_t)(MOST_NUMBERS * (double)(s.rows * s.cols)) / (s.rows + s.cols);
    char *end = (char *)(terms + 1);
    float u[SIDE] = {0}, v[SIDE] = {0};
    *terms = (tq_term_counts){0};
    if (s.rows < SIDE)
        memset(w->rest, 0, sizeof w->rest);
    for (int64_t j = 0; j < s.cols; j++)
        load_column(c, s, j, c->scale * c->weight[s.col + j], w->rest + j * SIDE);
    int width = TQ_FLOATS;
    for (int64_t count = 0; subtract(w, s.cols, u, v) > (float)(s.rows * s.cols); count++) {
        if (count == most)
            return NULL;
        find_term(w, s.cols, u, v);
        end = round_term(c, s, u, v, &width, end);
        terms->count[width]++;
    }
    return end;
}

TQ_VECTORISED static char *write_dense(const compressor *c, square s, tq_term_counts *terms) {
    const float allowed = 0.8F; /* rounding is the only error here */
    char *end = (char *)(terms + 1);
    float most[SIDE];
    int width = TQ_BYTES;
    for (int64_t j = 0; j < s.cols; j++) {
        load_column(c, s, j, 1, c->w->rest + j * SIDE);
        most[j] = largest(c->w->rest + j * SIDE, s.rows);
        width =
            (int)tq_min(width, width_for(most[j] * c->scale * c->weight[s.col + j], 1, allowed));
    }
    *terms = (tq_term_counts){0};
    terms->count[width] = (uint8_t)s.cols;
    for (int64_t j = 0; j < s.cols; j++)
        end = write_term(end, width, most[j], c->w->rest + j * SIDE, s.rows);
    return end;
}

/* Returns the piece's place, or 0. */
static uint32_t append_piece(const compressor *c, square s, tq_band *band) {
    uint32_t place = band->bytes;
    tq_term_counts *terms = (tq_term_counts *)((char *)band + place);
    const char *end = write_low_rank(c, s, terms);
    if (end == (const char *)(terms + 1))
        return 0;
    if (!end)
        end = write_dense(c, s, terms);
    band->bytes = (uint32_t)(end - (const char *)band);
    return place;
}

void tq_compress_band(tq_matrix a, const float *weight, double error, tq_band *band,
                      void *workspace) {
    const compressor c = {a, weight, (float)(1 / error), tq_align(workspace, TQ_LINE)};
    size_t pieces = (size_t)(tq_pieces_along(a.rows) * tq_pieces_along(a.cols));
    uint32_t *table = (uint32_t *)(band + 1);
    band->bytes = (uint32_t)(sizeof *band + pieces * sizeof *table);
    for (int64_t col = 0; col < a.cols; col += SIDE)
        for (int64_t row = 0; row < a.rows; row += SIDE) {
            square s = {row, col, tq_min(SIDE, a.rows - row), tq_min(SIDE, a.cols - col)};
            *table++ = append_piece(&c, s, band);
        }
}
