/* The inner loop of a cone beam: sampling two columns of the detector along a column of voxels. */
#ifndef TQ_TASKS_CPU_COLUMNS_H
#define TQ_TASKS_CPU_COLUMNS_H

#include <stdint.h>

/* The vector kernels round `count` up to TQ_COLUMN_LANES, and read up to TQ_COLUMN_SLACK values
 * past the last one that is needed. */
enum { TQ_COLUMN_LANES = 16, TQ_COLUMN_SLACK = 80 };

typedef struct tq_column_pair {
    const float *values[2];
    float weight[2];
    float start, step; /* of the places, which must not be negative */
} tq_column_pair;

/* sum[k] += the weighted columns at start + k step, interpolated linearly. */
typedef void tq_column_fn(const tq_column_pair *pair, int count, float *sum);

/* The fastest that the processor has, or the one that TOMOQR_KERNELS names. */
tq_column_fn *tq_column_kernel(void);

/* For that function. Voxels that are less than two rows apart fall within two vectors of rows, from
 * which these pick by permuting. */
#define TQ_LONGEST_PERMUTED_STEP 1.85F
tq_column_fn tq_portable_columns, tq_avx2_columns, tq_avx512_columns;

#endif
