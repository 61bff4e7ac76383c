/* A matrix as square pieces that are absent, of low rank or dense. docs/factor-format.md gives the
 * bytes. The CPU's loops and the GPU's kernel both compile this header.
 *
 * A table gives the place of each piece, column of pieces after column. A piece is a sum
 * of terms u v', or, if it has as many terms as columns, the list of its columns. A term is a step
 * and then its numbers, whose values are multiples of that step. Weaker terms need fewer bits. */
#ifndef TQ_TASKS_LOW_RANK_BAND_H
#define TQ_TASKS_LOW_RANK_BAND_H

#include "tasks/elements.h"

#include <stddef.h>

/* Any side from 48 to 96 does as well on a harmonic factor, and a mixture of sides only 6% better.
 */
enum { TQ_PIECE_SIDE = 64 };

/* The numbers of a term are floats, or integers of 16 or 8 bits. */
enum { TQ_FLOATS, TQ_SHORTS, TQ_BYTES, TQ_WIDTHS };

/* The mean over a harmonic factor, for estimates of its flops. */
#define TQ_BYTES_IN_A_NUMBER 1.5

/* Then comes the table, of uint32_t places in the band. The place of an absent piece is 0. */
typedef struct tq_band {
    uint32_t bytes;
} tq_band;

/* The start of a piece: how many terms of each width follow, the widest first. */
typedef struct tq_term_counts {
    uint8_t count[TQ_WIDTHS], unused;
} tq_term_counts;

/* A piece in its matrix, which may cut it off. */
typedef struct tq_band_piece {
    const tq_term_counts *terms; /* NULL if it is absent */
    int64_t rows, cols;
    int64_t count, length; /* of all terms, and the numbers in each */
    bool is_dense;
} tq_band_piece;

TQ_ELEMENT int64_t tq_pieces_along(int64_t length) {
    return (length + TQ_PIECE_SIDE - 1) / TQ_PIECE_SIDE;
}

TQ_ELEMENT int64_t tq_term_bytes(int width, int64_t length) {
    return 4 + (length * (4 >> width) + 3) / 4 * 4;
}

/* The piece that starts at (row, col) in a band of `rows` by `cols`. */
TQ_ELEMENT tq_band_piece tq_piece_at(const tq_band *band, int64_t rows, int64_t cols, int64_t row,
                                     int64_t col) {
    const int64_t side = TQ_PIECE_SIDE;
    const uint32_t *table = (const uint32_t *)(band + 1);
    uint32_t place = table[row / side + col / side * tq_pieces_along(rows)];
    tq_band_piece p = {NULL, 0, 0, 0, 0, false};
    if (place == 0)
        return p;
    p.terms = (const tq_term_counts *)((const char *)band + place);
    p.rows = rows - row < side ? rows - row : side;
    p.cols = cols - col < side ? cols - col : side;
    p.count = p.terms->count[TQ_FLOATS] + p.terms->count[TQ_SHORTS] + p.terms->count[TQ_BYTES];
    p.is_dense = p.count == p.cols;
    p.length = p.is_dense ? p.rows : p.rows + p.cols;
    return p;
}

TQ_ELEMENT float tq_term_value(const char *term, int width, int64_t k) {
    const float *step = (const float *)term;
    if (width == TQ_FLOATS)
        return *step * step[1 + k];
    if (width == TQ_SHORTS)
        return *step * (float)((const int16_t *)(step + 1))[k];
    return *step * (float)((const int8_t *)(step + 1))[k];
}

TQ_ELEMENT float tq_band_entry(const tq_band *band, int64_t rows, int64_t cols, int64_t row,
                               int64_t col) {
    int64_t i = row % TQ_PIECE_SIDE, j = col % TQ_PIECE_SIDE;
    tq_band_piece p = tq_piece_at(band, rows, cols, row - i, col - j);
    if (!p.terms)
        return 0;
    const char *term = (const char *)(p.terms + 1);
    float sum = 0;
    for (int width = 0; width < TQ_WIDTHS; width++) {
        int64_t count = p.terms->count[width], bytes = tq_term_bytes(width, p.length);
        if (p.is_dense && j < count)
            return tq_term_value(term + j * bytes, width, i);
        for (int64_t t = 0; !p.is_dense && t < count; t++)
            sum += tq_term_value(term + t * bytes, width, i) *
                   tq_term_value(term + t * bytes, width, p.rows + j);
        j -= p.is_dense ? count : 0;
        term += count * bytes;
    }
    return sum;
}

#endif
