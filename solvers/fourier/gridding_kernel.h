/* The kernel that spreads a frequency onto the grid: exp(beta (sqrt(1 - z^2) - 1)). */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H
#define TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H

#include "base/math/lanes.h"

enum { TQ_KERNEL_WIDTH = 5, TQ_KERNEL_STEPS = 64 };

/* A vector holds this many complex cells. Two whole vectors hold the kernel wherever it starts, and
 * a processor is quick to read again what it has written whole. */
enum { TQ_VECTOR_CELLS = TQ_LANES / 2 };

/* From the first cell that a value reaches to the value itself, at the least. */
#define TQ_KERNEL_LEAD (0.5 * TQ_KERNEL_WIDTH - 1)

/* It is quickest at the start of a cache line. */
typedef struct tq_gridding_kernel {

    float down[TQ_KERNEL_STEPS][2]
              [TQ_LANES]; /* the weights at each step, and their slopes for a bit of one */
    float across[TQ_VECTOR_CELLS * TQ_KERNEL_STEPS][2][2 * TQ_LANES]; /* each weight twice */
    double beta;
} tq_gridding_kernel;

void tq_gridding_kernel_fill(tq_gridding_kernel *kernel, double oversampling);

/* At a frequency in cycles a cell. */
double tq_kernel_spectrum(const tq_gridding_kernel *kernel, double frequency);

/* A place in the grid, in steps of the table and 32 bits of a step. It is not negative. */
typedef int64_t tq_grid_place;

static inline tq_grid_place tq_place_of(double cells) {
    return (tq_grid_place)(cells * TQ_KERNEL_STEPS * 0x1p32);
}

/* The weights around a frequency that lies TQ_KERNEL_LEAD cells past (x, y). */

typedef struct tq_footprint {
    tq_lanes left, right, rows;
    int64_t corner; /* in floats */
} tq_footprint;

TQ_SPECIALISED void tq_find_footprint(const tq_gridding_kernel *kernel, tq_grid_place x,
                                      tq_grid_place y, int64_t step, tq_footprint *f) {
    uint32_t across = (uint32_t)(x >> 32), down = (uint32_t)(y >> 32),
             steps_across = TQ_VECTOR_CELLS * TQ_KERNEL_STEPS;
    float u = (float)(x & UINT32_MAX), v = (float)(y & UINT32_MAX);
    const tq_lanes *in_row = (const tq_lanes *)kernel->across[across % steps_across];
    const tq_lanes *of_rows = (const tq_lanes *)kernel->down[down % TQ_KERNEL_STEPS];
    f->left = in_row[0] + u * in_row[2];
    f->right = in_row[1] + u * in_row[3];
    f->rows = of_rows[0] + v * of_rows[1];
    f->corner = down / TQ_KERNEL_STEPS * step + (int64_t)(across / steps_across) * TQ_LANES;
}

/* Adds a complex value to the grid. */
TQ_SPECIALISED void tq_spread(const tq_gridding_kernel *kernel, tq_grid_place x, tq_grid_place y,
                              const float value[2], float *grid, int64_t step) {
    tq_footprint f;
    tq_find_footprint(kernel, x, y, step, &f);
    tq_lanes pairs;
    tq_repeat_pair(value, &pairs);
    tq_lanes left = pairs * f.left, right = pairs * f.right;
    float *cell = grid + f.corner;
    for (int row = 0; row < TQ_KERNEL_WIDTH; row++, cell += step) {
        *(tq_lanes *)cell += f.rows[row] * left;
        *(tq_lanes *)(cell + TQ_LANES) += f.rows[row] * right;
    }
}

/* Adds what the grid holds there to a complex value. */
TQ_SPECIALISED void tq_collect(const tq_gridding_kernel *kernel, tq_grid_place x, tq_grid_place y,
                               const float *grid, int64_t step, float value[2]) {
    tq_footprint f;
    tq_find_footprint(kernel, x, y, step, &f);
    tq_lanes left = {0}, right = {0};
    const float *cell = grid + f.corner;
    for (int row = 0; row < TQ_KERNEL_WIDTH; row++, cell += step) {
        left += f.rows[row] * *(const tq_lanes *)cell;
        right += f.rows[row] * *(const tq_lanes *)(cell + TQ_LANES);
    }
    tq_lanes sum = left * f.left + right * f.right;
    sum += TQ_SHUFFLE(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
    sum += TQ_SHUFFLE(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
    value[0] += sum[0];
    value[1] += sum[1];
}

#endif
