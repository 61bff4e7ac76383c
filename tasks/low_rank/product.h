/* The product of a band with a few columns, straight from the stored form. */
#ifndef TQ_TASKS_LOW_RANK_PRODUCT_H
#define TQ_TASKS_LOW_RANK_PRODUCT_H

#include "base/matrix.h"
#include "tasks/low_rank/band.h"

/* The product takes columns in whole multiples of the first. With the second, all that a piece
 * touches stays in the first-level cache. */
enum { TQ_PRODUCT_COLUMNS = 16, TQ_BEST_PRODUCT_COLUMNS = 64 };

/* Y += B'X in single precision. X and Y are stored by rows, and give B its shape. */
void tq_cpu_band_product(const tq_band *b, tq_matrix x, tq_matrix y, void *work);

/* product_body.h, compiled for each instruction set. */
typedef void tq_band_product_fn(const tq_band *b, tq_matrix x, tq_matrix y);
tq_band_product_fn tq_avx2_band_product, tq_avx512_band_product;

#endif
