/* The kernel that spreads a frequency onto the grid: exp(beta (sqrt(1 - z^2) - 1)). */
#ifndef TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H
#define TQ_SOLVERS_FOURIER_GRIDDING_KERNEL_H

#include "base/lanes.h"

enum { TQ_KERNEL_WIDTH = 5, TQ_KERNEL_STEPS = 64 };

/* A vector holds this many complex cells. Two whole vectors hold the kernel wherever it starts, and
 * a processor is quick to read again what it has written whole. */
enum { TQ_VECTOR_CELLS = TQ_LANES / 2 };

/* From the first cell that a value reaches to the value itself, at the least. */
#define TQ_KERNEL_LEAD (0.5 * TQ_KERNEL_WIDTH - 1)

typedef struct tq_gridding_kernel {
    double beta;
    float down[TQ_KERNEL_STEPS][2][TQ_LANES]; /* the weights at each step, and their slopes */
    float across[TQ_VECTOR_CELLS * TQ_KERNEL_STEPS][2][2 * TQ_LANES]; /* each weight twice */
} tq_gridding_kernel;

void tq_gridding_kernel_fill(tq_gridding_kernel *kernel, double oversampling);

/* At a frequency in cycles a cell. */
double tq_kernel_spectrum(const tq_gridding_kernel *kernel, double frequency);

/* Adds a complex value that lies TQ_KERNEL_LEAD cells past (x, y). Those count steps of the table,
 * and are not negative. */
TQ_SPECIALISED void tq_spread(const tq_gridding_kernel *kernel, double x, double y,
                              const float value[2], float *grid, int64_t step) {
    uint32_t across = (uint32_t)x, down = (uint32_t)y,
             steps_across = TQ_VECTOR_CELLS * TQ_KERNEL_STEPS;
    float u = (float)(x - across), v = (float)(y - down);
    const tq_lanes *in_row = (const tq_lanes *)kernel->across[across % steps_across];
    const tq_lanes *of_rows = (const tq_lanes *)kernel->down[down % TQ_KERNEL_STEPS];
    tq_lanes pairs = {value[0], value[1], value[0], value[1],
                      value[0], value[1], value[0], value[1]};
    tq_lanes left = pairs * (in_row[0] + u * in_row[2]),
             right = pairs * (in_row[1] + u * in_row[3]);
    tq_lanes rows = of_rows[0] + v * of_rows[1];
    float *cell =
        grid + down / TQ_KERNEL_STEPS * step + (int64_t)(across / steps_across) * TQ_LANES;
    for (int row = 0; row < TQ_KERNEL_WIDTH; row++, cell += step) {
        *(tq_lanes *)cell += rows[row] * left;
        *(tq_lanes *)(cell + TQ_LANES) += rows[row] * right;
    }
}

#endif
